"""The guesses of the utility that come from view counts. Where a source has counts, they replace the cohort's."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Singles
from edged.core.counts import Forecast
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.public import SHARES, shares

# The columns. The first two count only for a video that this edge has not watched, since few are watched twice. For a
# video of a channel, the second and third are its share within the channel, still to be multiplied by the share of the
# edge's own views that the channel has.
UNWATCHED, IN_CHANNEL = slice(0, 2), slice(1, 3)


@lru_cache(maxsize=1)
def audience_shares(metadata: CatalogMetadata, forecast: Forecast, model: Model | None) -> Singles:
    """A row for each video. `model` is for the sources that have no counts."""
    share, channel = forecast.share, metadata.channel.astype(np.int64) + 1
    within = share / np.maximum(np.bincount(channel, share * metadata.available(forecast.time))[channel], share)
    result = np.empty((len(share), SHARES), np.float32)
    result[:, 0] = result[:, 3] = share
    result[:, 1] = np.where(channel > 0, within, share)
    result[:, 2] = np.where(channel > 0, within, forecast.lasting / max(forecast.lasting.sum(), 1e-9))
    result[:, 4] = 1 / len(result)
    return result if model is None else np.where(forecast.counted[:, None], result, shares(model))


def counted_channels(metadata: CatalogMetadata, forecast: Forecast | None) -> NDArray[np.int32]:
    """Each video's channel, or -1 where its row of `audience_shares` is not a share within one."""
    if forecast is None or forecast.covers_all:
        return metadata.channel
    return np.where(forecast.counted, metadata.channel, np.int32(-1))
