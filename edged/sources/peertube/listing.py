"""PeerTube's list of videos, which is paged by offset and may change while it is read."""

import math
from contextlib import suppress
from typing import NamedTuple

from msgspec import Struct

from edged.sources.client import SyncError, Unsuited, item
from edged.sources.describe import UNREADABLE, fingerprint
from edged.sources.entry import Entry
from edged.sources.peertube.api import ApiPage, ApiVideo, Uuid
from edged.sources.peertube.videos import note_listed, video_id
from edged.sources.records import Need, Record
from edged.sources.run import MAX_VIDEOS, SyncRun

PAGE = 100  # the most that PeerTube gives
OVERLAP = 1  # a page starts with the last video of the one before, unless videos have moved
IDLE_PAGES = 5  # in a row, with no video that is new to this sync
NEW_PAGES = 4
TRENDING = (("-trending", 0), ("-trending", PAGE), ("-trending", 2 * PAGE), ("-hot", 0), ("-views", 0))
LISTED = -1  # as the step's offset, once it has ended


class _Named(Struct):
    uuid: Uuid


class ListPage(NamedTuple):
    total: int
    unmet: list[bool]  # for each item, whether this generation had not listed it yet
    shown: list[Entry]


def list_url(site: str, start: int, count: int, sort: str = "createdAt") -> str:
    return f"{site}/api/v1/videos?start={start}&count={count}&sort={sort}&isLocal=true&nsfw=both"


async def read_total(run: SyncRun) -> int:
    total = (await run.client.json(list_url(run.progress.site, 0, 1), ApiPage)).total
    run.check_size(total)
    return total


async def read_page(run: SyncRun, start: int, sort: str = "createdAt") -> ListPage:
    """Oldest first by default, so that an upload moves nothing."""
    answer = await run.client.json(list_url(run.progress.site, start, PAGE, sort), ApiPage)
    run.check_size(answer.total)
    page = ListPage(answer.total, [], [])
    for raw in answer.data:
        video = item(raw, ApiVideo)
        named = video or item(raw, _Named)
        key = video_id(run, named.uuid if named else fingerprint(bytes(raw).decode(errors="replace")))
        page.unmet.append(not run.records.count("id = ? AND seen = ?", key, run.progress.generation))
        if video:
            record = note_listed(run, video)
        else:  # a video that was known stays as it was
            record = run.records.get(key) or Record(Entry(key), left_out=UNREADABLE)
            run.put(record)
        page.shown.append(record.entry)
    return page


async def read_all(run: SyncRun) -> int:
    """List every video, and return how many of the site's total were not shown."""
    steps = run.progress.steps
    while steps.get("list") != LISTED:
        await _walk(run)
        # Videos that moved to a page that was already read are caught by a second walk.
        again = run.listed() < steps["total"] and not steps.get("again")
        steps["list"], steps["again"] = 0 if again else LISTED, 1
    return max(steps["total"] - run.listed(), 0)


async def _walk(run: SyncRun) -> None:
    """From the stored offset to the end, to a run of empty pages, or on a second walk until nothing is missing."""
    steps, idle, second = run.progress.steps, 0, bool(run.progress.steps.get("again"))
    start, overlaps = steps.get("list", 0), False
    most: int | None = None
    for _ in range(MAX_VIDEOS):
        page = await read_page(run, start)
        steps["total"], listed = page.total, run.listed()
        most = most or page.total + page.total // 10 + 5 * PAGE
        if start > most or listed > most:
            break
        idle = 0 if any(page.unmet) or (second and page.unmet) else idle + 1
        if start + len(page.unmet) >= page.total and not (overlaps and page.unmet[:1] == [True]):
            return
        if second and listed >= page.total:
            return
        if idle >= IDLE_PAGES:
            if page.unmet:
                break
            return
        if overlaps and page.unmet[:1] == [True] and start:  # earlier videos were removed, and the rest moved up
            start = max(start - PAGE + OVERLAP, 0)
        else:
            overlaps = len(page.unmet) == PAGE
            start += (len(page.unmet) or PAGE) - OVERLAP * overlaps
        steps["list"] = start
        await run.checkpoint("listing videos", min(listed, page.total), page.total)
    steps.clear()
    run.progress.under_way = False
    raise SyncError("its list of videos repeats itself or does not end")


async def read_fresh(run: SyncRun) -> bool:
    """The new and the trending videos. False if there are too many new ones to find this way."""
    for number in range(NEW_PAGES):
        page = await read_page(run, number * (PAGE - OVERLAP), "-publishedAt")
        _remove_passed_over(run, page, is_first=not number)
        await run.checkpoint("reading new videos", number * PAGE + len(page.unmet))
        if not page.unmet or not page.unmet[-1]:
            break
    else:
        return False
    for sort, start in TRENDING:
        with suppress(Unsuited):  # an older site does not know every order
            page = await read_page(run, start, sort)
            if sort == "-views":
                _doubt_passed_over(run, page)
        await run.checkpoint("reading view counts", 0)
    return True


def _remove_passed_over(run: SyncRun, page: ListPage, *, is_first: bool) -> None:
    """A page of the newest shows every video between its first and its last. One that it lacks has gone."""
    dates = [entry.released for entry in page.shown if entry.released is not None]
    if dates and dates == sorted(dates, reverse=True):
        between = "released > ? AND released < ?", dates[-1], math.inf if is_first else dates[0]
        for record in _not_shown(run, page, *between):
            run.records.remove("id = ?", record.entry.id)


def _doubt_passed_over(run: SyncRun, page: ListPage) -> None:
    """One that had more views than the last of the most viewed has gone, unless it has lost views."""
    views = [entry.views for entry in page.shown if entry.views is not None]
    if views and views == sorted(views, reverse=True):
        for record in _not_shown(run, page, "views > ?", views[-1]):
            if not record.left_out:
                record.need = max(record.need, Need.EDITED)
                run.records.update(record)


def _not_shown(run: SyncRun, page: ListPage, condition: str, *values: object) -> list[Record]:
    shown = {entry.id for entry in page.shown}
    return [record for record in run.records.where(condition, *values) if record.entry.id not in shown]
