"""Answers for captions. Asking for one is no view and starts nothing: a page may ask before anybody presses play."""

import asyncio

from edged.fetch.failures import Failure
from edged.fetch.members.captions import CAPTION_NUMBERS
from edged.fetch.members.download import WEBVTT
from edged.fetch.members.member import Member
from edged.fetch.ranges import Wanted
from edged.playback.answers import MISS, Sender, media_headers, plan_answer, send_stored
from edged.playback.playback import Playback
from edged.playback.views import Viewer
from edged.sources.entry import Entry

PLAY_SECONDS = 5  # that a request waits for the play which it may have overtaken
_POLL_SECONDS = 0.1


async def send_caption(
    sender: Sender, playback: Playback, entry: Entry, name: str, viewer: Viewer, wanted: Wanted | None
) -> None:
    deadline = asyncio.get_running_loop().time() + PLAY_SECONDS * (CAPTION_NUMBERS[name] < len(entry.captions))
    while True:
        source = playback.at_hand(entry.id) or playback.views.source(viewer, entry.id)
        if source and not isinstance(source, Member):
            await send_stored(sender, source, name, wanted)
            return
        if source and (text := source.download.captions.get(name)):
            headers = media_headers(WEBVTT, MISS)
            status, headers, span = plan_answer(sender.request, wanted, len(text), source.download.etag, headers)
            await sender.start(status, headers)
            await sender.send(text[span.start : span.stop])
            return
        if source and (source.download.has_all_captions or source.download.is_finished):
            raise Failure("the origin has no such captions", 404)
        if not source and asyncio.get_running_loop().time() >= deadline:
            raise Failure("captions come with their video: play it first", 404)
        sender.transport()
        await asyncio.sleep(_POLL_SECONDS)
