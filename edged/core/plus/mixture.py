"""The private utility of ppvf-plus: the probability that the next view is of this video, as a mixture of guesses.

The guesses are this edge's recent views, the episodes after them, and the shares of the audience or else of
the cohort. Their weights are learned online, by expectation-maximisation on the views, and never leave the edge.
"""

import numpy as np

from edged.core.arrays import Floats, Ints, Singles, grown, weighted_sums
from edged.core.components import Predictor
from edged.core.counts import Forecast
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.audience import IN_CHANNEL, UNWATCHED, audience_shares, counted_channels
from edged.core.plus.public import SHARES, shares

# Memories are counted in this edge's views, not in hours, so that one set suits a household and a campus alike.
OWN_MEMORIES = (3, 12, 50, 200, 800, 3200, 25_000)
EPISODE_MEMORIES = (6, 60, 600)
MEMORIES = np.array(OWN_MEMORIES + EPISODE_MEMORIES, np.float64)
OWN, PRIVATE = len(OWN_MEMORIES), len(MEMORIES)
EPOCH = 1024  # views between rescalings of the stored counts; e ** (EPOCH / 3) must fit a double
GROWTH = np.exp(np.arange(EPOCH + 1)[:, None] / MEMORIES)
LESSON = 32  # views between updates of the weights; it divides EPOCH
SLOWEST_LEARNING = 0.03
LEAST_WEIGHT = 1e-4  # a guess that was of no use so far can come back


class Mixture(Predictor):
    name = "mixture"
    SAVED = ("counts", "views", "weights", "lesson")

    def __init__(self) -> None:
        self.counts = np.zeros((0, PRIVATE))  # decayed, as of the epoch's start
        self.views = 0
        self.weights = np.full(PRIVATE + SHARES, 1 / (PRIVATE + SHARES))
        self.lesson = np.zeros((LESSON, PRIVATE + SHARES))  # the probability that each guess gave to each view
        self._shares = np.zeros((0, SHARES), np.float32)
        self._metadata = CatalogMetadata.plain(0)
        self._channels = self._metadata.channel
        self._channel_views = np.zeros(1)  # the longest memory's counts for each channel, and a spare entry
        self._model: Model | None = None
        self._forecast: Forecast | None = None
        self._reweigh()

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.counts, self._metadata, self._model = grown(self.counts, len(metadata)), metadata, None
        self._count_channels()
        self._reweigh()

    def adopt(self, model: Model) -> None:
        self._model = model
        self.set_forecast(self._forecast)

    def set_forecast(self, forecast: Forecast | None) -> None:
        self._forecast = forecast
        self._channels = counted_channels(self._metadata, forecast)
        if self._model is not None:
            model = None if forecast and forecast.covers_all else self._model
            self._shares = audience_shares(self._metadata, forecast, model) if forecast else shares(self._model)

    def observe(self, video: int, hours: float, hit: bool) -> None:
        step, growth = self.views % LESSON, GROWTH[self.views % EPOCH + 1]
        counts, guesses = self.counts[video], self.lesson[step]
        np.multiply(counts, self._to_shares[step], out=guesses[:PRIVATE])
        guesses[PRIVATE:] = self._shares[video]
        if self._forecast and self._forecast.counted.item(video):
            if counts.item(OWN - 1):
                guesses[PRIVATE:][UNWATCHED] = 0
            if (channel := self._channels.item(video)) >= 0:
                guesses[PRIVATE:][IN_CHANNEL] *= self._channel_views.item(channel) * self._to_shares.item(step, OWN - 1)
        if (channel := self._metadata.channel.item(video)) >= 0:
            self._channel_views[channel] += growth.item(OWN - 1)
        counts[:OWN] += growth[:OWN]
        if (next_episode := self._metadata.next_episode.item(video)) >= 0:
            self.counts[next_episode, OWN:] += growth[OWN:]
        self.views += 1
        if self.views % EPOCH == 0:
            self.counts /= GROWTH[EPOCH]
            self.counts[self.counts < 1e-100] = 0  # subnormal numbers are slow
            self._count_channels()
        if self.views % LESSON == 0:
            self._learn()
            self._reweigh()

    def utility(self, videos: Ints, hours: float) -> Floats:
        counts, public = self.counts.take(videos, axis=0), self._shares.take(videos, axis=0)
        if self._forecast:
            self._apply(public, videos, counts)
        utility: Floats = counts.dot(self._own_weights[self.views % LESSON])
        utility += weighted_sums(public, self._public_weights)
        return utility

    def _apply(self, public: Singles, videos: Ints, counts: Floats) -> None:
        """Turn the audience's shares into this edge's, as `audience` describes. `observe` does it for one video."""
        assert self._forecast is not None
        watched = counts[:, OWN - 1] > 0
        public[watched if self._forecast.covers_all else watched & self._forecast.counted.take(videos), UNWATCHED] = 0
        if len(self._channel_views) > 1:
            to_share = self._to_shares.item(self.views % LESSON, OWN - 1)
            self._channel_views[-1] = 1 / to_share  # so that a video in no channel gets the factor 1
            public[:, IN_CHANNEL] *= (self._channel_views.take(self._channels.take(videos)) * to_share)[:, None]

    def _count_channels(self) -> None:
        self._channel_views = np.roll(np.bincount(self._metadata.channel + 1, self.counts[:, OWN - 1], 1), -1)

    def _learn(self) -> None:
        credit = self.lesson * self.weights
        credit /= credit.sum(axis=1, keepdims=True)
        rate = max((1 + self.views / LESSON) ** -0.6, SLOWEST_LEARNING)
        self.weights += rate * (credit.mean(axis=0) + LEAST_WEIGHT - self.weights)

    def _reweigh(self) -> None:
        """Work out, for each view of this lesson, the factors that turn stored counts into shares and utilities."""
        views = self.views - self.views % LESSON + np.arange(LESSON)
        totals = np.expm1(-np.maximum(views, 1)[:, None] / MEMORIES) / np.expm1(-1 / MEMORIES)
        self._to_shares = 1 / (totals * GROWTH[views % EPOCH])
        self._own_weights = self._to_shares * self.weights[:PRIVATE]
        self._public_weights = self.weights[PRIVATE:].astype(np.float32)
