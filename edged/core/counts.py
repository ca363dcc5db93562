"""The provider's view counts, and a forecast of each video's share of the next views. All of it is public.

A video's expected views in an hour are sum over k of w[class, k] * x_k. The x are its rates of views over five
memories, the rates of its channel and of the episode before it, and a constant. Its class is its band of age and of
recent views, so the forecast learns, say, that a day-old video fades and that one view means little. The weights are
fitted to each new reading by online expectation-maximisation of the Poisson likelihood.
"""

from dataclasses import dataclass

import numpy as np

from edged.core.arrays import Bools, Floats, Ints, Saved, Singles, grown
from edged.core.metadata import CatalogMetadata
from edged.core.settings import DAY, HOUR

MEMORIES = np.array([1, 6, 30, 150, 1500], np.float32)  # hours
TERMS = len(MEMORIES) + 3
FIRST_WEIGHTS = np.array([0.1, 0.2, 0.25, 0.2, 0.15, 0.04, 0.02, 0.04])[:, None]
AGES = np.array([0, 3 * HOUR, 12 * HOUR, 2 * DAY, 8 * DAY])  # the first band is for videos newer than the reading
LEVELS = np.array([1.5, 6, 30], np.float32)  # views in the fourth memory
CLASSES = (len(AGES) + 2) * (len(LEVELS) + 1)  # one more band, for videos with neither a date nor a view
PRIOR_VIEWS = 2.0  # the first weights count for this much evidence
FIT_MEMORY = 14 * DAY
ENOUGH_VIEWS = 150  # a class remembers no more: older evidence was weighed by worse weights, and slows the fit
USUAL_AGE = 365 * DAY  # of a video that has views and no date when it is first read


@dataclass(frozen=True, eq=False)
class Forecast:
    """Never changed in place, so the edges of a replay share one."""

    time: float  # of the newest reading
    share: Singles  # of the audience's next views, above zero for all; for a video to come, once it is released
    recent: Singles  # views in about the last six hours
    lasting: Singles  # and in about the last two months
    appeared: Floats  # its release, or else when it was first seen to have a view; +inf for neither
    counted: Bools  # whether its source publishes counts
    covers_all: bool  # every listed video is counted


class ViewCounts(Saved):
    SAVED = ("totals", "read_at", "first_viewed", "rates", "explained", "exposure", "time")

    def __init__(self) -> None:
        self.totals = np.zeros(0)
        self.read_at = np.zeros(0)  # -inf until a video is first read
        self.first_viewed = np.zeros(0)
        self.rates = np.zeros((len(MEMORIES), 0), np.float32)  # views an hour
        self.explained = np.zeros((TERMS, CLASSES))  # views put down to each term
        self.exposure = np.zeros((TERMS, CLASSES))  # views that a weight of 1 would have predicted
        self.time = -np.inf
        self._metadata = CatalogMetadata.plain(0)
        self._basis: tuple[Singles, Ints, Singles] | None = None
        self._forecast: Forecast | None = None

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self._metadata, self._basis, self._forecast = metadata, None, None
        if len(self.totals):  # an edge that gets no counts keeps no arrays for them
            self._grow()

    def read(self, videos: Ints, totals: Floats | Ints, now: float) -> None:
        """Take the running totals of some distinct videos. One that was already read at `now` is passed over."""
        self._grow()
        fresh = self.read_at[videos] != now
        videos, read = videos[fresh], np.maximum(totals[fresh], 0).astype(np.float64)
        if not len(videos):
            return
        released, before = self._metadata.released[videos], self.read_at[videos]
        known = before > -np.inf
        before[before > now] = now - HOUR  # the clock was set back
        views = np.maximum(read - self.totals[videos], 0).astype(np.float32)  # a site may correct a count downward
        # A first reading covers the video's whole life, so its views are spread over that.
        since = np.where(known, before, np.where(released > -np.inf, released, now - USUAL_AGE))
        hours = (np.maximum(now - since, 60) / HOUR).astype(np.float32)
        if self.time > -np.inf:
            shown = np.maximum(now - np.maximum(since, released), 0) / HOUR
            self._fit(videos, views, np.where(known | (released >= self.time), shown, 0), now)
        rates = self.rates.take(videos, axis=1)
        rates -= np.expm1(hours / -MEMORIES[:, None]) * (views / hours - rates)
        rates[rates < 1e-12] = 0  # subnormal numbers are slow
        self.rates[:, videos], self.totals[videos], self.read_at[videos] = rates, read, now
        viewed = views > 0
        self.first_viewed[videos[viewed]] = np.minimum(self.first_viewed[videos[viewed]], since[viewed])
        self.time, self._basis, self._forecast = now, None, None

    def forecast(self) -> Forecast | None:
        """None until some video has a view. The same object until the next reading or catalog."""
        if self._forecast is None and self.totals.any():
            metadata, (_, _, expected) = self._metadata, self._expect()
            counted = np.bincount(metadata.source, self.totals)[metadata.source] > 0
            share = expected / max(expected[metadata.available(self.time)].sum(), expected.max())
            recent, lasting = (self.rates[memory] * MEMORIES[memory] for memory in (1, 4))
            covers_all = bool(counted[metadata.listed].all())
            self._forecast = Forecast(self.time, share, recent, lasting, self._appeared(), counted, covers_all)
        return self._forecast

    def _grow(self) -> None:
        videos = len(self._metadata)
        self.totals, self.rates = grown(self.totals, videos), np.ascontiguousarray(grown(self.rates.T, videos).T)
        self.read_at, self.first_viewed = grown(self.read_at, videos, -np.inf), grown(self.first_viewed, videos, np.inf)

    def _appeared(self) -> Floats:
        return np.where(self._metadata.released > -np.inf, self._metadata.released, self.first_viewed)

    def _weights(self) -> Floats:
        weights: Floats = (self.explained + PRIOR_VIEWS * FIRST_WEIGHTS) / (self.exposure + PRIOR_VIEWS)
        return weights

    def _expect(self) -> tuple[Singles, Ints, Singles]:
        """Each video's terms, its class, and its expected views in an hour."""
        if self._basis is None:
            metadata, daily, appeared = self._metadata, self.rates[2], self._appeared()
            out, group = metadata.available(self.time), metadata.group + 1
            terms = np.empty((TERMS, len(metadata)), np.float32)
            terms[:-3] = self.rates
            terms[-1] = mean = max(np.maximum(daily, self.rates[4])[out].sum() / max(out.sum(), 1), 1e-9)
            of_group = (np.bincount(group, self.rates[3] * out) + mean) / (np.bincount(group, out) + 1)
            terms[-3] = np.where(group > 0, of_group[group], 0)
            terms[-2] = np.where(metadata.previous_episode >= 0, daily[metadata.previous_episode], 0)
            band = np.where(appeared < np.inf, AGES.searchsorted(self.time - appeared), len(AGES) + 1)
            classes = band * (len(LEVELS) + 1) + LEVELS.searchsorted(self.rates[3] * MEMORIES[3])
            expected = np.einsum("kv,kv->v", terms, self._weights().astype(np.float32).take(classes, axis=1))
            self._basis = terms, classes, np.maximum(expected, 1e-6 * mean)
        return self._basis

    def _fit(self, videos: Ints, views: Singles, hours: Floats, now: float) -> None:
        """`views` came in `hours`, which are 0 for a video that says nothing of the forecast."""
        terms, classes, expected = (each.take(videos, axis=-1) for each in self._expect())
        views = views * (hours > 0)
        if not self.totals.any() or not views.any():
            return
        # Only shares matter, so the time of day, which moves all videos alike, is divided out.
        hours = hours * (views.sum() / (expected @ hours))
        weights, keep = self._weights(), np.exp(-max(now - self.time, 0) / FIT_MEMORY)
        keep = np.minimum(keep, ENOUGH_VIEWS / (self.explained.sum(axis=0) + 1e-9))
        self.explained, self.exposure = self.explained * keep, self.exposure * keep
        seen = np.flatnonzero(views)
        surprise = views[seen] / expected[seen]
        for term, values in enumerate(terms):
            self.explained[term] += weights[term] * np.bincount(classes[seen], values[seen] * surprise, CLASSES)
            self.exposure[term] += np.bincount(classes, values * hours, CLASSES)
