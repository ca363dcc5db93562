"""Vega-Lite charts in one style. Names of series are drawn as text, never read as markup."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import streamlit as st

TEAL, BLUE, AMBER, RED, GREY = "#0d9488", "#60a5fa", "#d97706", "#b91c1c", "#94a3b8"
PALETTE = (TEAL, BLUE, AMBER, "#7c3aed", RED, "#db2777", "#65a30d", GREY)
HEIGHT = 260
SWEEP_HEIGHT = 400  # an axis title and a legend of eight policies take much of it

Unit = Literal["share", "bytes", "number"]
Points = Mapping[Any, float | None]  # from a position on the horizontal axis to a value, None where there is none

_AXES: dict[Unit, dict[str, Any]] = {
    "share": {"format": ".4~%"},  # as many decimals as a tick needs: a fixed few would make small ones read alike
    "bytes": {"format": ".4~s", "labelExpr": "datum.label + 'B'"},
    "number": {"format": ",.6~r"},
}
_TIPS: dict[Unit, str] = {"share": ".1%", "bytes": ".3~s", "number": ",.4~r"}
_TIME_AXIS = {
    "tickCount": 6,
    "labelExpr": "timeFormat(datum.value, hours(datum.value) || minutes(datum.value) ? '%H:%M' : '%d %b')",
}


def lines_over_time(name: str, series: Mapping[str, Points], unit: Unit) -> None:
    """Positions are Unix seconds."""
    mark = {"type": "line", "point": {"size": 12}, "strokeWidth": 2}
    _draw(name, _rows(series, 1000), unit, mark, PALETTE, {"type": "temporal", "axis": _TIME_AXIS})


def bars_over_time(
    name: str, series: Mapping[str, Points], unit: Unit, step: float, colours: Sequence[str] = PALETTE
) -> None:
    """Stacked bars, each `step` seconds wide. Positions are Unix seconds."""
    rows, stacked = _rows(series, 1000), dict[float, float]()
    for row in rows:
        base = stacked.get(row["x"], 0)
        stacked[row["x"]] = base + (row["value"] or 0)
        row.update(end=row["x"] + step * 850, base=base, top=stacked[row["x"]])
    edges = {"x2": {"field": "end"}, "y2": {"field": "base"}}
    _draw(name, rows, unit, {"type": "rect"}, colours, {"type": "temporal", "axis": _TIME_AXIS}, edges, y="top")


def bars(name: str, points: Points, unit: Unit, x_title: str) -> None:
    """One bar for each labelled position, in the order given."""
    x = {"type": "ordinal", "sort": None, "title": x_title, "axis": {"labelAngle": 0, "labelOverlap": True}}
    _draw(name, _rows({name: points}), unit, {"type": "bar"}, PALETTE, x)


def lines(name: str, series: Mapping[str, Points], unit: Unit, x_title: str, family: Sequence[str]) -> None:
    """A line for each series through labelled positions. Its colour goes by its turn in `family`, in every chart."""
    colours = [PALETTE[family.index(label) % len(PALETTE)] if label in family else GREY for label in series]
    x = {"type": "ordinal", "sort": None, "title": x_title, "axis": {"labelAngle": 0}}
    _draw(name, _rows(series), unit, {"type": "line", "point": True}, colours, x, height=SWEEP_HEIGHT)


def _rows(series: Mapping[str, Points], scale: int = 1) -> list[dict[str, Any]]:
    return [
        {"series": label, "x": position * scale, "value": value}
        for label, points in series.items()
        for position, value in points.items()
    ]


def _draw(
    name: str,
    rows: list[dict[str, Any]],
    unit: Unit,
    mark: dict[str, Any],
    colours: Sequence[str],
    x: dict[str, Any],
    more: dict[str, Any] | None = None,
    y: str = "value",
    height: int = HEIGHT,
) -> None:
    labels = list(dict.fromkeys(row["series"] for row in rows))
    legend = {"orient": "bottom", "offset": 4, "title": None, "columns": 4} if len(labels) > 1 else None
    when = {"format": "%d %b %H:%M"} if x["type"] == "temporal" else {}
    values = [row[y] for row in rows if row[y]]
    axis = {"tickCount": 4, **_AXES[unit]}
    if unit != "share" and all(value == int(value) for value in values):
        axis["tickMinStep"] = 1
    scale = {} if values else {"domain": [0, 1]}  # with nothing but zeros, every tick would be one
    encoding = {
        "x": {"field": "x", "title": None, **x},
        "y": {"field": y, "type": "quantitative", "title": None, "axis": axis, "scale": scale},
        "color": {"field": "series", "scale": {"domain": labels, "range": list(colours)}, "legend": legend},
        "tooltip": [
            {"field": "series", "title": "what"},
            {"field": "x", "type": x["type"], "title": "at", **when},
            {"field": "value", "type": "quantitative", "format": _TIPS[unit]},
        ],
    }
    st.vega_lite_chart(rows, {"mark": mark, "encoding": encoding | (more or {})}, height=height, alt=name)
