"""Fetches one video of a batch. Every member runs this code, and none of it can tell whether the video is watched."""

import asyncio
import contextlib
from functools import partial

from edged.fetch.failures import Changed, Failure, Gone, Missing, Rejected, Unsupported
from edged.fetch.formats.duration import stated_seconds
from edged.fetch.formats.media_types import DASH, HLS, type_by_extension
from edged.fetch.formats.outline import Part
from edged.fetch.formats.sniff import manifest_type, refuse_manifest
from edged.fetch.members import saving, schedule
from edged.fetch.members.captions import fetch_captions
from edged.fetch.members.member import Conductor, Member
from edged.fetch.members.opening import ManifestReader, is_whole_manifest
from edged.fetch.members.schedule import Piece
from edged.fetch.origin.backoff import BackOff
from edged.fetch.origin.reply import CUT_SHORT, EMPTY, Reply
from edged.fetch.origin.versions import CHANGED, OtherMirror
from edged.fetch.urls import TOP

MAX_VERSIONS = 3
MAX_FAILED_PARTS = 3
STALE_MANIFEST_SECONDS = 60  # after which a missing segment may only mean that its token has expired


async def fetch_member(member: Member, conductor: Conductor) -> None:
    """Fetch the whole video, or raise the Failure that stopped it."""
    if member.was_fetched:
        await touch(member)
        return
    async with member.client.connected(member.url()):
        for versions_left in reversed(range(MAX_VERSIONS)):
            captions = asyncio.create_task(_fetch_captions(member, conductor), name="captions")
            try:
                await Transfer(member, conductor).run()
                await captions
                break
            except Changed as change:
                if not versions_left:
                    raise
                conductor.start_over(member, change)
            finally:
                captions.cancel()
    if member.download.is_whole and (placed := member.download.place_captions()):
        conductor.make_room(member)
        for offset, text in placed.items():
            member.download.body.add(offset, text)


async def touch(member: Member) -> None:
    """Ask for one byte, so that a member which needs nothing shows in a batch that is taken up again."""
    with contextlib.suppress(Failure):
        async with member.client.connected(member.url()), member.client.request(member.url(), range(1), TOP) as reply:
            member.ration.note_probe(reply)


async def _fetch_captions(member: Member, conductor: Conductor) -> None:
    download = member.download
    while member.entry.captions and not (download.schedule and download.schedule.has_opened()):
        await download.news.wait()  # they would delay the first frame
    await fetch_captions(member.entry.captions, member.client, download, partial(conductor.pace, member))


class Transfer:
    """Fills one download, or goes on with it: the top file or manifest, its playlists, and then the schedule."""

    def __init__(self, member: Member, conductor: Conductor) -> None:
        self._member, self._download, self._client, self._conductor = member, member.download, member.client, conductor
        self._pace = partial(conductor.pace, member)
        self._clock = asyncio.get_running_loop().time
        self._piece: Piece | None = None
        self._look_ups_left = MAX_VERSIONS
        self._url_in_use = member.url()  # of the file, or of the manifest that named the parts
        self._start_opening()
        self._is_open = self._download.is_file

    async def run(self) -> None:
        back_off = BackOff()
        while await self._has_work():
            received, began = self._download.received, self._clock()
            try:
                await self._step()
                back_off.reset()
            except OtherMirror:
                assert self._piece
                self._download.versions[self._piece.part.name].note_stray()
            except (Changed, Unsupported):
                raise
            except Failure as failure:
                if isinstance(failure, Missing) and not self._is_expected(failure) and await self._has_moved():
                    back_off.reset()
                    continue
                if has_advanced := self._download.received > received:
                    back_off.reset()
                began = max(began, self._client.caller.began)  # waiting behind other members is no try
                wait = back_off.after(failure, 0 if has_advanced else self._clock() - began)
                if wait is None or self._is_expected(failure):
                    self._give_up(failure)
                    back_off.reset()
                else:
                    await asyncio.sleep(wait)

    def _start_opening(self) -> None:
        self._is_open, self._top = False, Part(TOP, "")
        self._manifests = ManifestReader(self._member, self._pace)
        self._opened_at = self._clock()

    async def _has_moved(self) -> bool:
        """Ask the site where the video is now, unless a sync has said so. After no news, it is not asked again."""
        if self._look_ups_left and not self._has_new_url():
            self._client.caller.quiet_since = self._clock()
            self._look_ups_left = self._look_ups_left - 1 if await self._member.look_up() else 0
        has_moved = self._has_new_url()
        if has_moved and not self._download.is_file:
            self._start_opening()
        return has_moved

    def _has_new_url(self) -> bool:
        return self._member.url() != self._url_in_use

    async def _has_work(self) -> bool:
        plan = self._download.schedule if self._is_open else None
        if plan is None or plan.next():
            self._member.ration.require(self._download)
            await self._conductor.turn(self._member)
        self._piece = plan.next() if plan else None
        if plan and self._piece and not self._client.takes_turns:
            self._piece = plan.lengthened(self._piece, self._conductor.horizon)
        return plan is None or self._piece is not None

    def _is_expected(self, failure: Failure) -> bool:
        return isinstance(failure, Missing) and self._piece is not None and self._piece.part.optional

    def _give_up(self, failure: Failure) -> None:
        """A video plays on past a lost segment, but it is not cached."""
        if self._piece is None or self._piece.part.name == TOP:
            raise failure
        part, is_expected = self._piece.part, self._is_expected(failure)
        is_stale = self._clock() - self._opened_at > STALE_MANIFEST_SECONDS
        if isinstance(failure, Missing) and is_stale and not is_expected:
            self._start_opening()
            return
        part.optional, part.failure = is_expected, Missing(str(failure)) if type(failure) is Gone else failure.copy()
        self._download.news.send()
        if failure.retry_after or len(self._download.failed_parts()) >= MAX_FAILED_PARTS:
            raise part.failure.copy()

    async def _step(self) -> None:
        if self._piece:
            await self._fetch_piece(*self._piece)
            return
        if not self._manifests.texts:
            await self._fetch_top()
        elif not self._manifests.is_done:
            await self._manifests.fetch_next()
        if self._manifests.is_done:
            await self._open_segments()

    async def _fetch_piece(self, part: Part, start: int, stop: int) -> None:
        download, url = self._download, part.url
        if part.name == TOP:
            url = self._url_in_use = self._member.url()
        version = download.versions.get(part.name)
        held = version.to_compare() if version else None
        headers = version.headers() if version else {}
        async with self._client.request(url, held or range(start, stop), part.name, headers) as reply:
            if reply.start == 0:
                refuse_manifest(reply.head)
            download.accept(part, reply)
            if version and held:
                await self._compare(part, reply)
            else:
                await self._receive(part, reply, stop)
        if download.available(part, 0) == part.size:
            del download.versions[part.name]
            if part.name != TOP:
                self._client.targets.pop(part.name, None)

    async def _fetch_top(self) -> None:
        member, download, top = self._member, self._download, self._top
        top.url = self._url_in_use = member.url()
        saved_file = member.saved if member.saved and not member.saved.outline else None
        is_named_manifest = type_by_extension(top.url) in (HLS, DASH)
        asked = range(1) if saved_file else None if is_named_manifest else range(schedule.CHUNK)
        async with self._client.request(top.url, asked, TOP) as reply:
            if saved_file:
                member.ration.note_probe(reply)
                if reply.size != saved_file.parts[TOP].size:
                    raise Changed(CHANGED)
                download.plan_file(top)
                self._take_up()
                return
            if reply.size == 0:
                raise Rejected(EMPTY)
            kind = manifest_type(reply.head, top.url, reply.media_type)
            if kind is None:
                if member.saved or download.schedule:
                    raise Changed(CHANGED)
                download.open_as_file(top, reply, member.entry.duration)
                self._take_up()
                await self._receive(top, reply, schedule.CHUNK)
                return
            self._client.targets.clear()  # a manifest is read again only for new tokens, which the link gives
            if not reply.is_partial or is_whole_manifest(reply):
                await self._manifests.take(top, kind, reply)
                return
        await self._manifests.fetch(top, kind, reply.url)

    async def _open_segments(self) -> None:
        download, saved, outline = self._download, self._member.saved, self._manifests.outline
        digest = self._manifests.digest()
        if (saved.outline if saved else download.outline) not in ("", digest):
            raise Changed(CHANGED)
        if download.schedule:
            for name, part in outline.parts.items():
                download.parts[name].url = part.url
        else:
            # A video that was encoded anew can have the same manifests, but hardly a segment of the same size.
            held = [outline.parts.get(name) for name, known in saved.parts.items() if known.size] if saved else []
            if saved and (segment := next((part for part in held if part and part.track == 0), None)):
                async with self._client.request(segment.url, range(1)) as reply:
                    if reply.size not in (None, saved.parts[segment.name].size):
                        raise Changed(CHANGED)
            download.plan_segments({TOP: self._top, **outline.parts}, outline.tracks, digest)
            download.subtitle_languages = outline.subtitle_languages
            for part, text in () if saved else self._manifests.texts.items():
                download.add_text(part, text)
        self._manifests = ManifestReader(self._member, self._pace)  # lets go of the texts
        self._take_up()

    def _take_up(self) -> None:
        if self._member.saved:
            saving.restore(self._download, self._member.saved)
        self._is_open, self._member.saved = True, None
        if self._member.position:  # a seek came before the video's outline did
            self._member.move(self._member.position)

    async def _receive(self, part: Part, reply: Reply, asked_stop: int) -> None:
        download, position, plan = self._download, reply.start, self._download.schedule
        assert plan
        async for block in reply.blocks():
            download.extend(part, position + len(block))
            self._conductor.make_room(self._member)
            download.write(part, position, block)
            self._member.ration.spent += len(block)
            if plan.index_start and not plan.stated_seconds and part.size and plan.is_index(part, position):
                plan.stated_seconds = stated_seconds(block, part.size) if b"mvhd" in block else None
            position += len(block)
            await self._pace(len(block), can_drop=reply.is_partial)
            if position == reply.stop:
                continue
            has_had_its_turn = self._client.takes_turns and reply.start + schedule.CHUNK <= position < asked_stop
            if reply.is_partial and (has_had_its_turn or self._conductor.gives_way or plan.leaves(part, position)):
                return
            if position > asked_stop:  # the origin sends more than was asked for, and that too waits at the horizon
                asked_stop = position + schedule.CHUNK
                await self._conductor.turn(self._member)
        if reply.stop is None:
            self._end_unsized(part, reply, position)

    async def _compare(self, part: Part, reply: Reply) -> None:
        version, position = self._download.versions[part.name], reply.start
        if reply.start == reply.stop:
            raise Changed(CHANGED)
        async for block in reply.blocks():
            self._member.ration.spent += len(block)
            version.compare(position, block)
            position += len(block)
            await self._pace(len(block))
            if not version.to_compare():
                return

    def _end_unsized(self, part: Part, reply: Reply, size: int) -> None:
        listed = self._member.entry.size if part.name == TOP else None
        if not reply.is_delimited and size != listed:
            if size < (listed or 0):
                raise Failure(CUT_SHORT)
            self._download.is_verified = False
        self._download.close(part, size)
