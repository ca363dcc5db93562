"""What would make the figures of a replay mislead, as lines for the person who ran it."""

from collections.abc import Sequence

from edged.core.paper.fit import WINDOW_HOURS
from edged.core.settings import HOUR, Settings
from edged.replay.readers.trace import Trace
from edged.sources.entry import Entry

FEWEST_SCORED = 100  # requests; with fewer, a hit ratio can be ten points off by chance
FITTED_EACH_WINDOW = ("ppvf", "sage", "bestfit")  # until the first one ends, their model is its random start


def few_scored(trace: Trace) -> list[str]:
    scored = int(trace.scored.sum())
    if scored >= max(FEWEST_SCORED, len(trace) / 10):
        return []
    problem = f"too few requests are scored to trust the hit ratio: {scored:,} of {len(trace):,}"
    if trace.warm_up is not None:
        return [problem]
    return [
        f"{problem}, since the first third of the time is warm-up; --warm-up {len(trace) // 3} goes by count instead"
    ]


def own_decoys(
    trace: Trace, catalog: Sequence[Entry], audience: Trace | None, settings: Sequence[Settings]
) -> list[str]:
    """A real edge draws decoys from a provider's catalog, of which a household watches very little."""
    if not any(each.prefetch and each.policy not in ("lru", "lfu") for each in settings):
        return []
    others = {*(entry.id for entry in catalog), *(audience.video_ids if audience else ())}.difference(trace.video_ids)
    if (len(trace.edge_ids) > 1 and not trace.is_household) or len(others) >= len(trace.video_ids):
        return []
    return [
        f"decoys are drawn {'mostly' if others else 'only'} from the trace's own history, so they are videos that its "
        "viewers watch at some time; neither hits nor cover are those of a real edge: pass the provider's --catalog"
    ]


def unfitted(trace: Trace, settings: Sequence[Settings]) -> list[str]:
    """Of the paper's policies, those that are scored before they have learned anything."""
    fitted = [each for each in settings if each.policy in FITTED_EACH_WINDOW]
    if not fitted:
        return []
    window, hours = fitted[0].window_hours or WINDOW_HOURS, (trace.times[trace.scored] - trace.times[0]) / HOUR
    *others, last = (each.policy for each in fitted)
    whose = f"the {window:g}-hour window of {', '.join(others)}{' and ' * bool(others)}{last}"
    cure = f": pass --window {float(f'{hours[0] / 4:.1g}'):g}" if hours[0] > 0.01 else ""
    if hours[-1] < window:
        problem = f"the trace spans {hours[-1]:.3g} hours, which is shorter than {whose}"
        return [f"{problem}; no model is ever fitted, so the figures do not show what the method can do{cure}"]
    if (early := (hours < window).mean()) >= 0.05:
        return [f"{early:.0%} of the scored requests come before {whose} first ends, and so before any model{cure}"]
    return []


def cautions(trace: Trace, catalog: Sequence[Entry], audience: Trace | None, settings: Sequence[Settings]) -> list[str]:
    return [*few_scored(trace), *unfitted(trace, settings), *own_decoys(trace, catalog, audience, settings)]
