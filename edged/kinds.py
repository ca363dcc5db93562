"""What a batch is for. The values are stored, and the provider is told none of them."""

from enum import StrEnum, auto


class BatchKind(StrEnum):
    PLAY = auto()  # a player's miss
    NEXT_EPISODE = auto()  # an early batch
    LATER = auto()  # for Watch later
    AHEAD = auto()  # one video, on public grounds; no player steers it, and the request log leaves it out
    CIRCLE = auto()  # one video, which all edges of the circle fetch; only their rounds steer it
