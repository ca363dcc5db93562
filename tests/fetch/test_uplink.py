import asyncio

from edged.fetch.batches.life import Priority
from edged.fetch.batches.uplink import HOLD_SECONDS, LULL_SECONDS, OPEN_SECONDS, Uplink
from edged.pulse import Pulse


class Claiming:
    change = Pulse()


async def test_batches_with_no_viewer_get_a_turn_at_times_but_not_the_gap_between_two_films(monkeypatch):
    def allowed_after(seconds):
        nonlocal now
        now += seconds
        return [priority for priority in Priority if uplink.allows(priority)]

    now, uplink, film, left = 100.0, Uplink(None), Claiming(), Claiming()
    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "time", lambda: now)
        uplink.claim(left, Priority.LEFT)
        uplink.claim(film, Priority.URGENT)
        assert allowed_after(HOLD_SECONDS - 1) == [Priority.URGENT]
        assert allowed_after(1) == list(Priority)
        assert allowed_after(OPEN_SECONDS) == [Priority.URGENT]
        uplink.claim(film, Priority.LEFT)
        assert allowed_after(0) == [Priority.URGENT, Priority.ATTENDED]
        assert allowed_after(LULL_SECONDS) == [Priority.URGENT, Priority.ATTENDED, Priority.LEFT]
