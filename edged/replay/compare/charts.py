"""Charts as inline SVG. Colours come from the page's style sheet, by class."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from edged.core.settings import POLICIES
from edged.replay.compare.results import Attack

WIDTH, HEIGHT = 440, 290
LEFT, RIGHT, TOP, BOTTOM = 52, 420, 12, 244
CHANCE = "chance"  # the name of a reference line, which is no policy

# Each policy has a shape as well as a colour, for print and for colour-blind readers.
_SHAPES = (
    "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    "M-4-4h8v8h-8z",
    "M0-5l5 9h-10z",
    "M0-5l5 5l-5 5l-5-5z",
    "M0 5l5-9h-10z",
    "M-5 0l9-5v10z",
    "M-4-4l8 8M4-4l-8 8",
    "M-5 0h10M0-5v10",
)

Line = Sequence[tuple[float, float]]


class Axis(NamedTuple):
    title: str
    ticks: Mapping[float, str]  # in rising order
    logarithmic: bool = False

    def scale(self, start: float, end: float) -> Callable[[float], float]:
        bend: Callable[[float], float] = math.log if self.logarithmic else float
        low, high = bend(min(self.ticks)), bend(max(self.ticks))
        return lambda value: start + (end - start) * ((bend(value) - low) / (high - low) if high > low else 0.5)


def value_axis(title: str, values: Sequence[float], *, percent: bool, from_zero: bool = True) -> Axis:
    """About five round ticks that take in all the values."""
    low, high = min(*values, 0 if from_zero else math.inf), max(*values, 0 if from_zero else -math.inf)
    rough = max(high - low, 0.01 if percent else 1e-4) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    first = math.floor(low / step + 1e-9)
    ticks = [number * step for number in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]
    return Axis(title, {tick: f"{100 * tick:g}%" if percent else f"{tick:g}" for tick in ticks})


def line_chart(lines: Mapping[str, Line], x: Axis, y: Axis, *, steps: bool = False) -> str:
    """`steps` draws distributions: staircases without marks."""
    across, up = x.scale(LEFT + 10, RIGHT - 6), y.scale(BOTTOM, TOP)
    parts = []
    for tick, label in y.ticks.items():
        parts += [
            f'<path class="grid" d="M{LEFT} {up(tick):.1f}H{RIGHT}"/>',
            _text(LEFT - 6, up(tick) + 4, label, "end"),
        ]
    taken = -math.inf
    for tick, label in x.ticks.items():
        if across(tick) - 4 * len(label) > taken:  # a label that would touch the one before is left out
            parts.append(_text(across(tick), BOTTOM + 19, label, "middle"))
            taken = across(tick) + 4 * len(label)
    parts.append(_text((LEFT + RIGHT) / 2, HEIGHT - 6, x.title, "middle"))
    for name, line in reversed(list(lines.items())):  # the first policy is drawn on top
        points = [(across(at), up(value)) for at, value in line]
        path = "".join(f"H{px:.1f}V{py:.1f}" if steps else f"L{px:.1f} {py:.1f}" for px, py in points[1:])
        marks = "" if steps else "".join(_mark(name, *point) for point in points)
        trail = f'<path class="line" d="M{points[0][0]:.1f} {points[0][1]:.1f}{path}"/>'
        parts.append(f'<g class="{_style(name)}"><title>{escape(name)}</title>{trail}{marks}</g>')
    return _svg(parts, f"{y.title} by {x.title}", HEIGHT)


def attack_chart(attacks: Mapping[str, Attack]) -> str:
    """A bar for each policy with its confidence interval, and an upright stroke at chance."""
    left, right = 80, WIDTH - 62
    row = min((BOTTOM - TOP) / len(attacks), 40)
    bottom = TOP + row * len(attacks)

    def across(share: float) -> float:
        return round(left + share * (right - left), 1)

    parts = []
    for share in (0, 0.25, 0.5, 0.75, 1):
        grid = f'<path class="grid" d="M{across(share)} {TOP}V{bottom:.1f}"/>'
        parts += [grid, _text(across(share), bottom + 19, f"{share:.0%}", "middle")]
    for number, (policy, attack) in enumerate(attacks.items()):
        middle = round(TOP + row * (number + 0.5), 1)
        parts += [
            _text(left - 8, middle + 4, policy, "end"),
            f'<g class="{_style(policy)}"><title>{escape(attack.attacker)}</title>'
            f'<path class="bar" d="M{left} {middle}H{across(attack.rate)}"/></g>',
            f'<path class="interval" d="M{across(attack.low)} {middle}H{across(attack.high)}"/>',
            f'<path class="guess" d="M{across(attack.chance)} {middle - 11:.1f}v22"/>',
            _text(WIDTH - 2, middle + 4, f"{attack.rate:.1%}", "end"),
        ]
    title = "Batches in which the real video is spotted"
    return _svg([*parts, _text((left + right) / 2, bottom + 40, title, "middle")], title, round(bottom + 46))


def legend(names: Sequence[str]) -> str:
    items = (
        f'<li><svg viewBox="-11 -7 22 14" aria-hidden="true" class="{_style(name)}"><path class="line" d="M-11 0h22"/>'
        f"{_mark(name, 0, 0)}</svg>{escape(name)}</li>"
        for name in names
    )
    return f'<ul class="legend">{"".join(items)}</ul>'


def _style(name: str) -> str:
    return f"p{POLICIES.index(name)}" if name in POLICIES else CHANCE


def _mark(name: str, x: float, y: float) -> str:
    if name not in POLICIES:
        return ""
    shape = _SHAPES[POLICIES.index(name) % len(_SHAPES)]
    return f'<path class="mark" transform="translate({x:.1f} {y:.1f})" d="{shape}"/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(parts: Sequence[str], label: str, height: int) -> str:
    opening = f'<svg class="chart" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(label)}">'
    return f"{opening}{''.join(parts)}</svg>"
