"""The pieces that pages are made of.

Streamlit reads labels, alerts and `st.table` cells as Markdown, where a title could load an outside image. So
whatever comes from a catalog, a broker or a file goes through here, and is escaped into plain HTML.
"""

import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Literal

import streamlit as st

from edged.findings.finding import Finding

Tone = Literal["good", "warning", "bad", "neutral"]
UNKNOWN = "\N{EN DASH}"


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    note: str = ""
    filled: float | None = None  # the share of a bar, from 0 to 1
    tone: Tone = "good"


def percent(part: float, whole: float = 1) -> str:
    """Never rounds to 0% or 100%: one uncovered miss among thousands must still show."""
    if not whole:
        return UNKNOWN
    share = part / whole
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def moment(seconds: float) -> str:
    return time.strftime("%d %b %H:%M", time.localtime(seconds))


def verdict(tone: Tone, headline: str, detail: str) -> None:
    st.html(f'<div class="verdict {tone}" role="status"><h2>{escape(headline)}</h2><p>{escape(detail)}</p></div>')


def notices(tone: Tone, *messages: str) -> None:
    if messages:
        st.html("".join(f'<div class="notice {tone}">{escape(message)}</div>' for message in messages))


def findings(items: Iterable[Finding]) -> None:
    for grade, alike in groupby(sorted(items, key=lambda one: one.grade), key=lambda one: one.grade):
        notices("bad" if grade == "FAIL" else "warning", *(finding.warning for finding in alike))


def aside(text: str) -> None:
    st.html(f'<div class="aside">{escape(text)}</div>')


def heading(name: str, detail: str) -> None:
    st.html(f'<div class="heading"><h3>{escape(name)}</h3><div class="aside">{escape(detail)}</div></div>')


def link(label: str, address: str) -> None:
    st.html(f'<a class="link" href="{escape(address)}" target="_blank" rel="noreferrer">{escape(label)}</a>')


def points(name: str, lines: Iterable[str]) -> None:
    st.html(_points(name, lines))


def _points(name: str, lines: Iterable[str], note: str = "") -> str:
    return (
        f'<div class="tile points" role="group" aria-label="{escape(name)}"><div class="label">{escape(name)}</div>'
        f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"
        f'<div class="note">{escape(note)}</div></div>'
    )


def answers(*items: Tile, question: str, steps: Iterable[str], note: str) -> None:
    st.html(f'<div class="tiles answers">{"".join(map(_tile, items))}{_points(question, steps, note)}</div>')


def tiles(*items: Tile) -> None:
    st.html(f'<div class="tiles">{"".join(map(_tile, items))}</div>')


def _tile(tile: Tile) -> str:
    bar = "" if tile.filled is None else f'<div class="bar"><div style="width: {min(tile.filled, 1):.1%}"></div></div>'
    return (
        f'<div class="tile {tile.tone}" role="group" aria-label="{escape(tile.label)}">'
        f'<div class="label">{escape(tile.label)}</div><div class="value">{escape(tile.value)}</div>{bar}'
        f'<div class="note">{escape(tile.note)}</div></div>'
    )


def table(name: str, columns: Sequence[str], rows: Iterable[Sequence[str]], *, text: Collection[int] = (0,)) -> None:
    """The columns whose positions are in `text` hold words, and the others numbers.

    On a phone each row becomes a card, whose cells show their column's name.
    """

    def line(tag: str, cells: Sequence[str]) -> str:
        kinds = ("" if position in text else ' class="number"' for position in range(len(cells)))
        marked = (
            f'<{tag}{kind} data-column="{escape(column)}">{escape(cell)}</{tag}>'
            for kind, column, cell in zip(kinds, columns, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    st.html(
        f'<div class="rows" tabindex="0"><table aria-label="{escape(name)}"><thead>{line("th", columns)}</thead>'
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table></div>"
    )


def batches(rows: Iterable[tuple[float, Sequence[tuple[str, bool]]]]) -> None:
    """Each batch is its time and its members in the order sent, as (its title, whether to mark it as watched)."""

    def member(title: str, watched: bool) -> str:
        return f'<span class="member{" watched" if watched else ""}">{"▶ " if watched else ""}{escape(title)}</span>'

    lines = (
        f'<div class="batch"><time>{moment(sent)}</time>{"".join(member(*each) for each in members)}</div>'
        for sent, members in rows
    )
    st.html("".join(lines))
