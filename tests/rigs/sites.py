"""Synthetic videos for the mock PeerTube site."""

import time
from typing import Any

from edged.demo.site_videos import SiteVideo

DESCRIPTION = "A made-up description that is about as long as what a site's list gives of a real one. " * 3


def site_videos(count: int, *, first: int = 0, accounts: int = 3, **fields: Any) -> list[SiteVideo]:
    """One a minute, each with views, every fourth with captions and every fifth on the second host."""
    start = int(time.time()) - 60 * 100_000
    return [
        SiteVideo(
            number,
            f"The story of video {number}",
            start + 60 * number,
            account=f"maker{number % accounts}",
            channel=f"Channel {number % (2 * accounts)}",
            description=DESCRIPTION,
            views=number * 7919 % 1000,
            captions=("en",) if number % 4 == 0 else (),
            on_object_storage=number % 5 == 0,
            **fields,
        )
        for number in range(first, first + count)
    ]
