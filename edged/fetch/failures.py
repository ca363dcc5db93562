"""Why a player cannot have a video. The messages go to the player, and name no URL, since URLs carry keys."""

NO_ROOM = "the edge's disk is full or failing, and the video does not fit in memory"
TOLD_TO_WAIT = "the origin has asked the edge to wait"
WEB_PAGE = "the origin sent a web page in place of a video, as a network does that wants a login"
STOPPING = "the edge is stopping"


class Failure(Exception):
    """An HTTP status and one line for the player. Upstream, another attempt may cure it."""

    def __init__(self, message: str, status: int = 502, retry_after: float = 0, *, is_outage: bool = False) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after  # seconds
        self.is_outage = is_outage  # it may be the line's or the whole site's, and says nothing of the video

    def copy(self) -> "Failure":
        """The same failure with no traceback, whose frames would keep a video's file open."""
        return type(self)(str(self), self.status, self.retry_after, is_outage=self.is_outage)


class Unsupported(Failure):
    """The edge will not fetch or serve this, however often it tries."""


class Rejected(Failure):
    """The origin's answer is of a kind that waiting seldom cures."""


class Missing(Rejected):
    """The origin has no such file, or keeps it from the edge."""


class Gone(Missing):
    """The origin says outright that it has no such file."""


class Changed(Failure):
    """The origin now has another version, so that what has been fetched is worthless."""
