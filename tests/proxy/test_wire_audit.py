"""The audit of benchmarks/wire.py, with chunks and videos scaled down alike."""

from tests.rigs.wire_audit import audit, edged_fetcher, naive_fetcher

CHUNK = 16 << 10
CONFIDENCE = 0.9999  # the shuffles are the operating system's, so a looser bound would fail now and then


async def test_no_guesser_beats_chance_on_300_batches(monkeypatch):
    for module in ("schedule", "member"):
        monkeypatch.setattr(f"edged.fetch.{module}.CHUNK", CHUNK)
    report = await audit(edged_fetcher, 300, 25, CONFIDENCE, CHUNK)
    for verdict in report:
        assert (round(verdict.chance, 6), verdict.caught_by) == (0.2, []), verdict.rates
    assert report.seeking_viewers.share_with_jumps > 0.3


async def test_the_same_audit_catches_a_naive_fetcher():
    verdict, _ = await audit(naive_fetcher, 80, 20, CONFIDENCE, CHUNK)
    expected = {"time of the first request: least", "members with the same headers: least", "share fetched: least"}
    assert expected | {"random forest on all of these"} <= set(verdict.caught_by), verdict.rates
