"""The files of a state directory, in one table. `edged forget`, the installer, the findings and the manual go by it."""

from typing import Literal, NamedTuple

LEDGER_FILE, INDEX_FILE, LOG_FILE, LISTS_FILE = "ledger.db", "index.db", "log.db", "lists.db"
THUMBNAILS_FILE, HISTORY_FILE, MODEL_FILE, DEAD_FILE = "thumbnails.db", "history.npz", "model.npz", "dead.json"
STAMP_FILE, RECENT_FILE, MINUTES_FILE = f"{HISTORY_FILE}.stamp", f"{HISTORY_FILE}.recent", f"{HISTORY_FILE}.circle"
LOCK_FILE, FORGET_ALL_FILE, FORGET_BUT_CACHE_FILE = "lock", "forget-all", "forget-but-cache"
MEDIA_FOLDER, SOURCES_FOLDER, FEDERATION_FOLDER, BACKUP_FOLDER = "media", "sources", "federation", "before-upgrade"
UNFINISHED_FOLDER = "unfinished"  # within the media folder, so that a file can be renamed into the cache
KEY_FILE = "key.json"  # within the federation folder, or a coordinator's own


class StateFile(NamedTuple):
    name: str
    forget: Literal["erases", "empties", "keeps"]  # it empties a file by taking out what tells of viewing
    holds: str
    inside: tuple[str, ...] = ()  # only for a folder: the patterns of the edge's own files in it

    @property
    def patterns(self) -> tuple[str, ...]:
        """Of all that belongs to it, such as a write-ahead log, a draft or a damaged copy."""
        if self.inside:
            return tuple(f"{self.name}/{pattern}" for pattern in self.inside)
        return (f"{self.name}*" if "." in self.name else self.name,)  # a plain word may begin a name of the owner's


_CACHED = tuple(f"{'[0-9a-f]' * 32}.{kind}" for kind in ("data", "layout", "partial"))
STATE_FILES = (
    StateFile(LEDGER_FILE, "keeps", "the budgets, the day's decoy bytes and the cohort's rounds"),
    StateFile(INDEX_FILE, "empties", "the catalog, its view counts, the list of cached videos and the edge's health"),
    StateFile(LOG_FILE, "erases", "the log of views and batches, and its hourly totals"),
    StateFile(
        LISTS_FILE,
        "empties",
        "Watch later, followed and hidden channels, the home's history and the queue of downloads",
    ),
    StateFile(THUMBNAILS_FILE, "keeps", "the library's pictures"),
    StateFile(HISTORY_FILE, "erases", "the predictor's history, and the decoys that each video had"),
    StateFile(RECENT_FILE, "erases", "the batches since the history was saved"),
    StateFile(STAMP_FILE, "erases", "a stamp that shows whether the history is a restored copy"),
    StateFile(MINUTES_FILE, "erases", "the circle's fetches of the last week"),
    StateFile(MODEL_FILE, "erases", "the model, which sums up the history if it was trained here"),
    StateFile(DEAD_FILE, "erases", "the videos whose file is known to be gone"),
    StateFile(MEDIA_FOLDER, "empties", "cached videos and unfinished batches", (*_CACHED, f"{UNFINISHED_FOLDER}/*")),
    StateFile(SOURCES_FOLDER, "keeps", "what the syncs of each source have found", ("*.db*",)),
    StateFile(FEDERATION_FOLDER, "keeps", "the edge's key and its pinned peers", ("**/*",)),
    StateFile(BACKUP_FOLDER, "erases", "each database as it was before its format last changed", ("*",)),
    StateFile(LOCK_FILE, "keeps", "nothing: it keeps a second daemon out"),
    StateFile(FORGET_ALL_FILE, "keeps", "nothing: it is there while `edged forget` is at work"),
    StateFile(FORGET_BUT_CACHE_FILE, "keeps", "nothing: it is there while `edged forget --keep-cache` is at work"),
)
