"""The audit of benchmarks/wire.py, with fewer batches, shorter films, and viewers who do not wait for the clock."""

from edged.fetch.batches import batch, life
from tests.rigs.wire_audit import edged_fetcher, naive_fetcher, observe
from tests.rigs.wire_guessers import judge
from tests.rigs.wire_viewers import CLIP_HABITS, FILM_HABITS, clips, films

CONFIDENCE = 0.9999  # the shuffles are the operating system's, so a looser bound would fail now and then


async def test_no_guesser_beats_chance_on_clips():
    scene = clips()
    observed = await observe(edged_fetcher, scene, (*CLIP_HABITS, "seeks"), 80, 16)
    verdict = judge(observed, scene, CONFIDENCE)
    assert (round(verdict.chance, 6), verdict.caught_by, verdict.share_stopped) == (0.2, [], 0), verdict.rates
    assert verdict.share_with_jumps > 0.05


async def test_no_guesser_beats_chance_on_films_that_are_sampled_left_and_resumed(monkeypatch):
    monkeypatch.setattr(life, "CATCH_UP_SECONDS", 0.3)
    monkeypatch.setattr(batch, "TICK_SECONDS", 0.1)
    scene = films(longest=200, piece_seconds=(10, 16), watch_seconds=0)
    verdict = judge(await observe(edged_fetcher, scene, FILM_HABITS, 80, 16), scene, CONFIDENCE)
    assert (round(verdict.chance, 6), verdict.caught_by) == (0.2, []), verdict.rates
    assert 0.05 < verdict.share_stopped < 0.95


async def test_the_same_audit_catches_a_naive_fetcher():
    scene = clips()
    verdict = judge(await observe(naive_fetcher, scene, CLIP_HABITS, 40, 20), scene, CONFIDENCE)
    expected = {"time of the first request: least", "members with the same headers: least"}
    assert expected | {"random forest on all of these"} <= set(verdict.caught_by), verdict.rates
