"""Feeds, and OPML lists of them. Each is read whole at every sync."""

import re
import time

import listparser
from msgspec.structs import replace
from yarl import URL

from edged.errors import UserError
from edged.net.route import USER_AGENT
from edged.sources.client import MAX_DOCUMENT_BYTES, Document, SyncError, Unavailable, decoded
from edged.sources.config import is_url
from edged.sources.describe import NO_MEDIA, UNREADABLE, fingerprint, id_prefix, reachable
from edged.sources.feeds.items import Feed, FeedItem, JsonFeed, read_json, read_xml
from edged.sources.markup import FEED_ROOTS, Markup, is_json_feed
from edged.sources.records import Record
from edged.sources.renditions import best
from edged.sources.run import SyncRun

MAX_FEEDS = 1000  # in one list
YOUTUBE = "YouTube's, whose feeds have no playable URL"
TWICE = "listed twice"

_KEY = re.compile(r"token|key|auth|sig|secret|pass|expires", re.IGNORECASE)


async def sync_feed(run: SyncRun, document: Document, markup: Markup | None) -> None:
    await _take(run, _open(document, markup), run.config.url, document.url)


async def sync_list(run: SyncRun, document: Document, markup: Markup) -> None:
    """A feed that fails or shrinks keeps its videos, and spoils no other."""
    markup.check_whole()
    urls = list(dict.fromkeys(str(feed.url) for feed in listparser.parse(markup.body()).feeds))
    if not 0 < len(urls) <= MAX_FEEDS:
        raise SyncError(f"it lists {len(urls):,} feeds, and must have from 1 to {MAX_FEEDS:,}")
    faults, access = [], run.access.starting_at(document.url) if document.url else run.access
    for number, written in enumerate(urls, 1):
        owner = fingerprint(written)
        try:
            url = reachable(re.sub(r"^(?:feed|itpc|pcast)://", "http://", written), document.url, access)
            if problem := await _sync_listed(run, url, owner):
                raise SyncError(problem)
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


async def _sync_listed(run: SyncRun, url: str, owner: str) -> str | None:
    pauses, host = run.progress.pauses, id_prefix(url)
    if pauses.get(host, 0) > time.time():
        return f"{URL(url).host} has asked for a pause"
    pauses.pop(host, None)
    try:
        document = await run.client.get(url, limit=MAX_DOCUMENT_BYTES, patient=False)
    except Unavailable as fault:
        if fault.wait:
            pauses[host] = time.time() + fault.wait
        raise
    feed = _open(document, Markup.open(document.body, document.charset))
    return run.doubt(owner, await _take(run, feed, url, document.url, owner))


def _open(document: Document, markup: Markup | None) -> Feed:
    if markup and markup.root in FEED_ROOTS:
        return read_xml(markup)
    if is_json_feed(document.body):
        return read_json(decoded(document, JsonFeed))
    raise SyncError("it is not a feed")


async def _take(run: SyncRun, feed: Feed, url: str, base: str, owner: str = "") -> int:
    """Returns how many of its items can be played. One that has not changed is not parsed again."""
    run.check_size(run.listed() + feed.length)
    access = run.access.starting_at(base) if base else run.access
    base = base or (feed.identity if is_url(feed.identity) else "")
    context = repr((USER_AGENT, run.config.private, base.partition("?")[0], feed.identity, feed.shared))
    known = {record.stamp: record.entry.id for record in run.records.where("owner = ?", owner)}
    met, playable, silent = set[str](), 0, 0
    for number, part in enumerate(feed.parts, 1):
        stamp = fingerprint(context, part.decode("latin-1") if part else "")
        record = run.records.get(known[stamp]) if stamp in known else None
        if not record and part and (found := feed.read(part)):
            record = _record(found, run.config.max_height, url, feed.identity, stamp)
            record.owner = owner
            run.clean(record, base, access)
        if not record or record.entry.id in met:
            run.skip(TWICE if record else UNREADABLE)
        else:
            met.add(record.entry.id)
            run.records.put(record, counted=None if record.entry.views is None else time.time())
            playable, silent = playable + (not record.left_out), silent + record.may_be_silent
        if number % 100 == 0:
            await run.checkpoint("reading a feed", number, feed.length)
    if silent:
        run.warnings.append(f"{silent} videos may have no sound in this feed: give their PeerTube site's address")
    return playable


def _record(found: FeedItem, max_height: int, url: str, identity: str, stamp: str) -> Record:
    entry, chosen = found.entry, best(found.renditions, max_height)
    prefix, feed = (id_prefix(url), _lasting(url)) if is_url(url) else ("file~", identity)
    # Without a guid, a title and a date outlast a change of URL. Failing those, the URL must do.
    dated = f"{entry.title} {entry.released}" if entry.title and entry.released else ""
    video = prefix + fingerprint(feed, entry.id or dated or (_lasting(chosen.url) if chosen else stamp))
    record = Record(replace(entry, id=video), nsfw=found.nsfw, stamp=stamp)
    if chosen:
        record.entry = replace(record.entry, url=chosen.url, size=chosen.size)
        record.may_be_silent = chosen.is_one_track and any(one.form == "audio" for one in found.renditions)
    else:
        record.left_out = YOUTUBE if entry.id.startswith("yt:video:") else NO_MEDIA
    return record


def _lasting(url: str) -> str:
    """The path and the query, less any key, which differs between subscribers and may be renewed."""
    path, _, query = url.partition("#")[0].partition("?")
    pairs = sorted(pair for pair in query.split("&") if not _KEY.search(pair.partition("=")[0]))
    return f"{path.split('/', 3)[-1] if is_url(path) else path}?{'&'.join(pairs)}"
