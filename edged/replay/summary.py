"""The figures of one replay, for programs and for people."""

import math
from typing import Any

import numpy as np

from edged.federation import noise
from edged.replay.driver import ReplayResult
from edged.replay.metrics import budget_left, jaccard, scored_exposure, scored_views


def summarise(result: ReplayResult) -> dict[str, Any]:
    scored, settings, edges = result.scored, result.options.settings, result.edges
    sizes = result.provider.sizes[scored[~result.hits]]
    learner = edges[0].learner
    deviation = learner.applied_noise(settings.noise) if learner and result.provider.sums else 0.0
    epsilon = noise.epsilon(deviation, len(edges))
    return {
        "policy": settings.policy,
        "videos": len(result.trace.video_ids),
        "edges": len(edges),
        "cache": result.capacity,
        "seed": result.options.seed,
        "warm_up": int(np.count_nonzero(~scored)),
        "requests": int(scored.sum()),
        "hits": int(result.hits[scored].sum()),
        "hit_ratio": result.hit_ratio,
        "decoys_per_miss": result.decoys_per_miss,
        "bare_misses": int(np.count_nonzero(sizes == 1)),
        "fetches_per_request": float(sizes.sum() / scored.sum()),
        "jaccard": jaccard(scored_views(result), scored_exposure(result)),
        "budget_left": float(budget_left([edge.ledger for edge in edges]).mean()),
        "windows": len(result.provider.sums),
        "epsilon_per_view": epsilon if math.isfinite(epsilon) else None,
    }


def render(figures: dict[str, Any]) -> str:
    if not figures["windows"]:
        federation = "none"
    elif figures["epsilon_per_view"] is None:
        federation = "{windows:,} windows of exact sums, which show the provider what the cohort watched"
    else:
        federation = f"{{windows:,}} windows; each view costs epsilon {{epsilon_per_view:.2f}} at delta {noise.DELTA:g}"
    lines = (
        "Policy      {policy}",
        "Trace       {videos:,} videos; {requests:,} requests scored after {warm_up:,} of warm-up",
        "Edges       {edges:,}, each with room for {cache:,} of the videos",
        "Hit ratio   {hit_ratio:.2%} ({hits:,} hits)",
        "Decoys      {decoys_per_miss:.2f} a miss; {bare_misses:,} misses had none",
        "Traffic     {fetches_per_request:.2f} videos fetched for each request",
        "Jaccard     {jaccard:.4f} between what a viewer watched and what their edge fetched",
        "Budgets     {budget_left:.1%} left",
        f"Federation  {federation}",
    )
    return "\n".join(lines).format_map(figures)
