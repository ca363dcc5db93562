"""The videos that the model covers: the ids in a catalog and in the same sources that an edge takes."""

import logging
from collections.abc import Sequence
from pathlib import Path

from edged.core.model import Learner
from edged.errors import UserError
from edged.federation import framing
from edged.federation.messages import MAX_VIDEOS, vector_words
from edged.sources.config import CatalogSetting, SourceConfig
from edged.sources.sync.load import Loader

log = logging.getLogger(__name__)


class CoveredVideos:
    def __init__(self, catalog: str | None, sources: Sequence[SourceConfig], folder: Path, learner: Learner) -> None:
        """A site's sync is kept in `folder`, so that a restart does not read the whole site again."""
        self._learner = learner
        if sources:
            folder.mkdir(mode=0o700, exist_ok=True)
        self._loaders = [Loader(CatalogSetting(url=catalog, needs_urls=False))] if catalog else []
        self._loaders += [Loader(source, folder) for source in sources]
        self._ids: dict[Loader, list[str]] = {}  # as each last gave them

    def close(self) -> None:
        for loader in self._loaders:
            loader.close()

    async def load(self) -> list[str]:
        """What fails keeps its last ids. It raises UserError only if that leaves nothing, or too much."""
        failures = []
        for loader in self._loaders:
            try:
                self._ids[loader] = [entry.id for entry in (await loader.load()).entries]
            except UserError as error:
                failures.append(f"source {loader.config.name}: {error}" if loader.config.name else str(error))
                if loader not in self._ids:
                    self._ids[loader] = [entry.id for entry in loader.entries()]  # from before the restart
        videos = sorted({video for ids in self._ids.values() for video in ids})
        if not videos:
            raise UserError("; ".join(failures) or "the catalog lists no video")
        for failure in failures:
            log.warning("Keeping the last catalog: %s", failure)
        self._check_size(videos)
        return videos

    def _check_size(self, videos: Sequence[str]) -> None:
        if len(videos) > MAX_VIDEOS:
            raise UserError(f"{len(videos):,} videos are past the limit of {MAX_VIDEOS:,}")
        model_bytes = sum(len(video.encode()) + 3 + 4 * (self._learner.columns + 1) for video in videos) + 4096
        if max(model_bytes, 8 * vector_words(self._learner, len(videos))) > framing.MAX_MESSAGE_BYTES:
            limit = framing.MAX_MESSAGE_BYTES >> 20
            raise UserError(f"under this policy {len(videos):,} videos make messages past the limit of {limit} MiB")
