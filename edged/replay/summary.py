"""The figures of one replay, for programs and for people."""

import math
from typing import Any

import numpy as np

from edged.federation import noise
from edged.replay.driver import ReplayResult
from edged.replay.metrics import budget_left, jaccard, scored_exposure, scored_views
from edged.units import show_duration, show_size


def summarise(result: ReplayResult) -> dict[str, Any]:
    scored, settings, edges = result.scored, result.options.settings, result.edges
    sizes = result.provider.sizes[result.scored_misses]
    learner = edges[0].learner
    deviation = learner.applied_noise(settings.noise) if learner and result.provider.sums else 0.0
    epsilon = noise.epsilon(deviation, len(edges))
    return {
        "policy": settings.policy,
        "videos": len(result.trace.video_ids),
        "edges": len(result.circles.circle_of) if result.circles else len(edges),
        "circles": result.circles.sizes.tolist() if result.circles else [],
        "cache": None if result.in_bytes else result.capacity,
        "cache_bytes": result.capacity if result.in_bytes else None,
        "alone": result.options.alone or len(edges) == 1,
        "audience": len(result.options.audience or ()),
        "counts_every": result.options.counts_every if result.options.audience else None,
        "seed": result.options.seed,
        "warm_up": int(np.count_nonzero(~scored)),
        "requests": int(scored.sum()),
        "hits": int(result.hits[scored].sum()),
        "hit_ratio": result.hit_ratio,
        "decoys_per_miss": result.decoys_per_miss,
        "bare_misses": 0 if result.circles else int(np.count_nonzero(sizes == 1)),
        "early_batches": int(result.scored_batches.sum() - len(sizes)),
        "fetches_per_request": result.fetches_per_request,
        "ahead_per_request": result.ahead_per_request,
        **_byte_costs(result),
        "jaccard": jaccard(scored_views(result), scored_exposure(result)),
        "budget_left": float(budget_left([edge.ledger for edge in edges]).mean()),
        "windows": len(result.provider.sums),
        "epsilon_per_view": epsilon if math.isfinite(epsilon) else None,
    }


def _byte_costs(result: ReplayResult) -> dict[str, float | None]:
    """All None unless the catalog has the size of every video that was viewed or fetched."""
    view, scored, size = result.provider, result.scored, result.provider.metadata.size
    viewed, members, ahead = size[result.slots[scored]], size[view.videos], size[view.ahead.videos[result.scored_ahead]]
    if not (viewed.all() and members.all() and ahead.all()):
        return dict.fromkeys(("bytes_viewed", "bytes_fetched", "bytes_per_byte", "byte_hit_ratio", "batch_bytes_p90"))
    batches = np.bincount(view.batches, members, len(view.sizes))[result.scored_batches]
    fetched, times_real = (
        int(
            batches @ result.copies(view.edges)[result.scored_batches]
            + ahead @ result.copies(view.ahead.edges)[result.scored_ahead]
        ),
        batches / size[view.videos[view.real]][result.scored_batches],
    )
    return {
        "bytes_viewed": int(viewed.sum()),
        "bytes_fetched": fetched,
        "bytes_per_byte": float(fetched / viewed.sum()),
        "byte_hit_ratio": float(viewed[result.hits[scored]].sum() / viewed.sum()),
        "batch_bytes_p90": float(np.percentile(times_real, 90)) if len(batches) else None,
    }


def render(figures: dict[str, Any]) -> str:
    if not figures["windows"]:
        federation = "none"
    elif figures["epsilon_per_view"] is None:
        federation = "{windows:,} windows of exact sums, which show the provider what the cohort watched"
    else:
        federation = f"{{windows:,}} windows; each view costs epsilon {{epsilon_per_view:.2f}} at delta {noise.DELTA:g}"
    room = show_size(figures["cache_bytes"]) if figures["cache_bytes"] else "{cache:,} of the videos"
    audience = []
    if figures["audience"]:
        read = f"every {show_duration(figures['counts_every'])}" if figures["counts_every"] else "never"
        audience = [f"Audience    {{audience:,}} views, whose totals the edges read {read}"]
    early = "Episodes    {early_batches:,} batches left early: the provider saw them, though their plays count as hits"
    cover = "Decoys      {decoys_per_miss:.2f} a miss; {bare_misses:,} misses had none"
    if sizes := figures["circles"]:
        each = " to ".join(map(str, dict.fromkeys((min(sizes), max(sizes)))))
        cover = f"Circles     {len(sizes):,} of {each} edges, which all fetch what one of them misses"
    in_bytes = []
    if figures["bytes_viewed"]:
        in_bytes = [
            f"Bytes       {show_size(figures['bytes_fetched'])} fetched, {{bytes_per_byte:.2f}} for each one viewed"
        ]
        if figures["batch_bytes_p90"] and not figures["circles"]:
            in_bytes[0] += "; nine batches in ten are at most {batch_bytes_p90:.1f} times the real video"
    lines = (
        "Policy      {policy}",
        "Trace       {videos:,} videos; {requests:,} requests scored after {warm_up:,} of warm-up",
        f"Edges       {{edges:,}}, each with room for {room}",
        *audience,
        "Hit ratio   {hit_ratio:.2%} ({hits:,} hits)",
        cover,
        *([early] if figures["early_batches"] else []),
        "Traffic     {fetches_per_request:.2f} videos fetched for each request, {ahead_per_request:.2f} of them ahead",
        *in_bytes,
        "Jaccard     {jaccard:.4f} between what a viewer watched and what their edge fetched",
        "Budgets     {budget_left:.1%} left",
        f"Federation  {federation}",
    )
    return "\n".join(lines).format_map(figures)
