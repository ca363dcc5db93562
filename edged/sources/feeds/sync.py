"""Feeds, and OPML lists of them. Each is read whole at every sync."""

import math
import re
import time
from collections.abc import Sequence

import listparser
from msgspec.structs import replace
from yarl import URL

from edged.errors import UserError
from edged.net.route import USER_AGENT
from edged.sources.client import Document, SyncError, Unavailable
from edged.sources.config import is_url
from edged.sources.describe import UNREADABLE, fingerprint, id_prefix, one_line, reachable
from edged.sources.feeds import media, shows
from edged.sources.feeds.feed import Feed, FeedItem
from edged.sources.feeds.identity import identify, lasting, without_repeats
from edged.sources.feeds.pages import FeedPage, FeedPages, opened
from edged.sources.markup import Markup
from edged.sources.records import Record
from edged.sources.run import SyncRun

MAX_FEEDS = 1000  # in one list
TWICE = "listed twice"


async def sync_feed(run: SyncRun, document: Document | None, markup: Markup | None) -> None:
    """Without a `document`, it is asked for where it has moved to."""
    pages = FeedPages(run, run.config.url)
    first = await pages.first(opened(document, markup) if document else None)
    # Failing here keeps the records of the missing videos, and with them the ids that have outlasted a guid.
    if not first.feed.length:
        raise SyncError("it has no videos to play")
    playable = await _take(run, pages, first, run.config.url)
    if playable and is_url(run.config.url) and (doubt := run.doubt("", playable)):
        raise SyncError(doubt)
    run.warnings += pages.warnings


async def sync_list(run: SyncRun, document: Document, markup: Markup) -> None:
    """A feed that fails or shrinks keeps its videos, and spoils no other."""
    markup.check_whole()
    urls = list(dict.fromkeys(str(feed.url) for feed in listparser.parse(markup.body()).feeds))
    if not 0 < len(urls) <= MAX_FEEDS:
        raise SyncError(f"it lists {len(urls):,} feeds, and must have from 1 to {MAX_FEEDS:,}")
    access = run.access.starting_at(document.url) if is_url(run.config.url) else run.access
    faults, warnings = list[str](), list[str]()
    for number, written in enumerate(urls, 1):
        owner = fingerprint(written)
        try:
            url = reachable(re.sub(r"^(?:feed|itpc|pcast)://", "http://", written), document.url, access)
            warnings += (f"feed {number}: {warning}" for warning in await _sync_listed(run, url, owner))
        except (UserError, ValueError) as error:
            faults.append(f"feed {number}: {error if isinstance(error, UserError) else 'its address is not valid'}")
            run.records.keep("owner = ?", owner)
        await run.checkpoint("reading feeds", number, len(urls))
    if len(faults) == len(urls):
        raise SyncError(f"none of its feeds could be read; {faults[0]}")
    if faults:
        run.warnings.append(
            f"{len(faults)} of its {len(urls)} feeds could not be read, and stay as they were; {faults[0]}"
        )
    if warnings:
        run.warnings.append(warnings[0] + (f"; and {len(warnings) - 1} more of the kind" if warnings[1:] else ""))


async def _sync_listed(run: SyncRun, url: str, owner: str) -> list[str]:
    """Returns its warnings."""
    pauses, host, pages = run.progress.pauses, id_prefix(url), FeedPages(run, url, owner)
    if pauses.get(host, 0) > time.time():
        raise SyncError(f"{URL(url).host} has asked for a pause")
    pauses.pop(host, None)
    try:
        playable = await _take(run, pages, await pages.first(), url, owner)
    except Unavailable as fault:
        if fault.wait:
            pauses[host] = time.time() + fault.wait
        raise
    if doubt := run.doubt(owner, playable):
        raise SyncError(doubt)
    return pages.warnings


async def _take(run: SyncRun, pages: FeedPages, first: FeedPage, url: str, owner: str = "") -> int:
    """Returns how many of its items can be played."""
    known = list(run.records.where("owner = ?", owner))
    by_stamp = {record.stamp: record for record in known}
    listed, met, elsewhere = list[Record](), set[tuple[str, str]](), run.listed()
    async for page in pages.from_first(first):
        run.check_size(elsewhere + len(listed) + page.feed.length)
        on_page = await _read(run, page, first.feed, url, by_stamp)
        names = {(record.entry.id, record.entry.url) for record in on_page}
        if listed and names <= met:
            break  # its server ignores the number of the page
        met |= names
        listed += on_page
    records = without_repeats(listed)
    for _ in range(len(listed) - len(records)):
        run.skip(TWICE)
    identify(records, known)
    if not pages.is_whole:
        records += _on_unread_pages(records, known)
    shows.arrange(records, first.feed, one_line(first.feed.head.title))
    for number, record in enumerate(records, 1):
        record.owner = owner
        run.records.put(record, counted=None if record.entry.views is None else time.time())
        if number % 1000 == 0:
            await run.checkpoint("storing a feed", number, len(records))
    if silent := sum(record.may_be_silent for record in records):
        run.warnings.append(f"{silent} videos may have no sound in this feed: give their PeerTube site's address")
    return sum(not record.left_out for record in records)


async def _read(run: SyncRun, page: FeedPage, first: Feed, url: str, by_stamp: dict[str, Record]) -> list[Record]:
    """An item that has not changed is not parsed again. The first page speaks for the feed."""
    base = page.document.url or (first.identity if is_url(first.identity) else "")
    access = run.access.starting_at(base) if is_url(url) else run.access
    context = repr((USER_AGENT, run.config.private, base.partition("?")[0], first.identity, tuple(first.head)))
    records = []
    for number, part in enumerate(page.feed.parts, 1):
        text = part.decode("latin-1") if part else ""
        stamp = fingerprint(context, text)
        if (known := by_stamp.get(stamp)) and known.item:
            records.append(replace(known))
        elif part and (found := page.feed.read(part, first.head)):
            records.append(record := _record(found, run.config.max_height, url, first.identity, stamp))
            run.clean(record, base, access)
        else:
            run.skip(UNREADABLE)
        if number % 100 == 0:
            await run.checkpoint("reading a feed", number, page.feed.length)
    return records


def _record(found: FeedItem, max_height: int, url: str, identity: str, stamp: str) -> Record:
    entry, (chosen, why_none) = found.entry, media.choose(found, max_height)
    prefix, feed = (id_prefix(url), lasting(url)) if is_url(url) else ("file~", identity)
    key = prefix + fingerprint(feed, entry.id or (lasting(chosen.url) if chosen else stamp))
    facts = replace(
        found.facts,
        key=key,
        publisher=one_line(found.facts.publisher),
        taken_from=one_line(found.facts.taken_from),
        is_sound=bool(chosen and chosen.form == "audio"),
    )
    record = Record(replace(entry, id=key), left_out=why_none, nsfw=found.nsfw, stamp=stamp, item=facts)
    if chosen:
        record.entry = replace(record.entry, url=chosen.url, size=chosen.size)
        record.may_be_silent = chosen.is_one_track and any(one.form == "audio" for one in found.renditions)
    return record


def _on_unread_pages(records: Sequence[Record], known: Sequence[Record]) -> list[Record]:
    """The known videos that are not listed, less those that would lie among the listed ones by their dates."""
    listed = {record.entry.id for record in records}
    dates = [record.entry.released for record in records if record.entry.released]
    oldest, newest = min(dates, default=math.inf), max(dates, default=-math.inf)
    return [one for one in known if one.entry.id not in listed and not oldest < (one.entry.released or 0) < newest]
