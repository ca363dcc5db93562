"""The attackers, and their scores."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.errors import UserError
from edged.replay.audit.channels import name_channels
from edged.replay.audit.classifier import classify
from edged.replay.audit.counts import PublishedCounts, published_counts
from edged.replay.audit.evidence import gather
from edged.replay.audit.members import Members
from edged.replay.audit.report import FEWEST_TO_REASSURE, Report, Score, wilson
from edged.replay.audit.taste import TOGETHER, Taste
from edged.replay.driver import ReplayResult
from edged.replay.provider import BatchReason, ProviderView
from edged.sources.entry import Entry
from edged.store.counts import Reading

MOST_BATCHES = 60_000  # a sample of this many is trained on and scored; the evidence still comes from all
FEWEST_TO_LEARN = 60
CLASSIFIER = "trained classifier"
RULES = {  # the measure whose largest (1) or smallest (-1) value each rule picks
    "most popular": ("fetches", 1),
    "least popular": ("fetches", -1),
    "fetched before": ("here_before", 1),
    "never fetched before": ("here_before", -1),
    "in most batches of this edge": ("here", 1),
    "not fetched again for longest": ("until_here", 1),
    "next episode": ("previous_episode_1", -1),
    "show of neighbouring batches": ("series_3", 1),
    "channel this edge returns to": ("channel_here", 1),
    "rising fastest": ("trend", 1),
    "first sent": ("position", -1),
    "not one that nobody watched": ("sum", 1),
    "most watched by the audience": ("audience", 1),
    "least watched by the audience": ("audience", -1),
    "most watched that hour": ("audience_hour", 1),
    "most watched that day": ("audience_day", 1),
    "most watched that week": ("audience_week", 1),
    "most watched over all batches": ("audience_lead", 1),
    "newest": ("age", -1),
    "ends as the next miss comes": ("misfit", -1),
    "keeps pace with the batches": ("show_off_pace", -1),
    "ends its show as the batches stop": ("last_finale", 1),
    "in the middle of its batch": ("apart", -1),
    "not fetched ahead for longest": ("seconds_until_ahead", 1),
}


def audit_replay(result: ReplayResult, catalog: Sequence[Entry] = ()) -> Report:
    """Without an audience, the attackers have the view counts of the catalog, as the edges had."""
    view = result.provider
    described = {entry.id: entry for entry in catalog}
    entries = [described.get(video) or Entry(video) for video in view.video_ids]
    totals = np.array([entry.views or 0 for entry in entries])
    counts = published_counts([Reading(0, np.arange(len(totals)), totals)], len(totals))
    wanted = result.kinds != BatchReason.RUN_ON
    return audit(view, result.options.seed, views=len(result.trace), counts=counts, entries=entries, wanted=wanted)


def audit(
    view: ProviderView,
    seed: int = 0,
    *,
    views: int = 0,
    counts: PublishedCounts | None = None,
    entries: Sequence[Entry] = (),
    lacked: Sequence[str] = (),
    wanted: Bools | None = None,
) -> Report:
    """Score every attacker on the same batches.

    `views` counts the hits too, `entries` are by slot, and `lacked` is what the caller had to leave out. A batch
    that is not `wanted` has no real video to find, and is only evidence.
    """
    batches = np.arange(len(view.sizes)) if wanted is None else np.flatnonzero(wanted)
    if not (count := len(batches)):
        raise UserError("there is no batch to audit yet: nothing has missed the cache")
    chosen = np.sort(np.random.default_rng(seed).choice(batches, min(count, MOST_BATCHES), replace=False))
    members = Members(view, chosen, [entry.title or entry.id for entry in entries])
    evidence, real = gather(members, counts), view.real[members.rows]
    taste = Taste(members, entries)
    picks = {name: _picks(members, sign * evidence[key]) for name, (key, sign) in RULES.items() if key in evidence}
    beliefs = [*picks.values(), _picks(members, np.zeros(len(real)))]
    if (members.sizes > 1).sum() >= FEWEST_TO_LEARN:
        beliefs.append(classify(members, evidence, taste, real, seed))
        picks[CLASSIFIER] = _picks(members, beliefs[-1])
    scores = sorted(
        (_score(name, each[real], members.kin[real]) for name, each in picks.items()), key=lambda score: -score.rate
    )
    views = max(views, count)
    return Report(
        batches=len(members.sizes),
        chance=float((1 / members.sizes).mean()),
        scores=tuple(scores),
        views=views,
        views_named=scores[0].rate * count / views,
        channels=name_channels(members, real, beliefs),
        informed=_is_informed(members, evidence.get("audience_month")),
        lacked=(
            *_lacked(members, taste, evidence.get("audience_month")),
            *lacked,
            "the timing of the traffic within a batch",
        ),
    )


def _picks(members: Members, guess: NDArray[np.floating]) -> Floats:
    """An attacker who cannot choose between several members gives each the share that a coin would."""
    named = (guess == members.batch_max(guess)).astype(np.float64)
    return np.asarray(named / np.repeat(np.add.reduceat(named, members.starts), members.sizes))


def _score(name: str, credit: Floats, kin: Ints) -> Score:
    """The batches of one series stand or fall together, so they are worth fewer independent samples than they number.

    That many samples would have the same variance as these clusters of batches have (Kish's effective sample size).
    """
    rate, clusters = float(credit.mean()), len(np.unique(kin))
    variance = np.square(np.bincount(kin, credit - rate)).sum() / len(credit) ** 2 * clusters / max(clusters - 1, 1)
    samples = int(np.clip(round(rate * (1 - rate) / variance), 1, len(credit))) if variance > 1e-12 else len(credit)
    return Score(name, rate, *wilson(rate, samples), samples)


def _is_informed(members: Members, views_near: NDArray[np.float32] | None) -> bool:
    """An audience from another year or another site is none: it must have watched a member of most batches."""
    return views_near is not None and bool((members.batch_max(views_near) > 0).mean() > 0.5)


def _lacked(members: Members, taste: Taste, views_near: NDArray[np.float32] | None) -> Iterator[str]:
    view, metadata = members.view, members.view.metadata
    if not _is_informed(members, views_near):
        yield "what the provider's other viewers watched" + " at the time" * (views_near is not None)
    elif not view.audience:
        yield "the other viewers' single views, of which they had only the published counts"
    elif TOGETHER not in taste.spaces:
        yield "the tastes of single viewers in the audience"
    known = {
        "series or channels": np.array([groups[members.videos] >= 0 for groups in members.groups.values()]),
        "release dates": np.isfinite(metadata.released[members.videos]),
        "durations": metadata.duration[members.videos] > 0,
        "languages or categories": np.array(bool(taste.spaces.keys() - {TOGETHER})),
    }
    if unknown := [what for what, given in known.items() if not given.any()]:
        yield f"the videos' {', '.join(unknown)}"
    if len(members.sizes) < FEWEST_TO_REASSURE:
        yield "enough batches to train well on"
