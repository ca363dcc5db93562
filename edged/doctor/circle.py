"""The edge's circle: its cards, its broker, and who is there."""

from collections.abc import AsyncIterator

from edged.circle.membership import load_membership, pinned_circle
from edged.config import Config
from edged.doctor.federation import try_broker
from edged.doctor.finding import Finding, reason
from edged.errors import UserError
from edged.store.health import Health
from edged.store.lock import is_locked


async def check_circle(config: Config, health: Health | None) -> AsyncIterator[Finding]:
    """Nothing for an edge that has no circle."""
    options = config.circle
    try:
        if not options.broker and not pinned_circle(config.state_dir):
            return
        identity, circle = load_membership(config.state_dir)
    except (UserError, OSError) as error:
        if options.broker:
            yield Finding("FAIL", reason(error), "follow docs/household/circle.md")
        return
    found = f"{identity.card.name} is one of {len(circle)} edges, with the fingerprint {circle.fingerprint}"
    if not options.broker:
        yield Finding("warn", f"{found}, but takes no part", "set broker under [circle], and restart edged")
        return
    if len(circle) < options.min_size:
        yield Finding("warn", f"{found}, and min_size is {options.min_size}", "find more friends, or lower min_size")
    else:
        yield Finding("ok", found)
    yield await try_broker(options, "circle", identity.card.name)
    if health and (now := health.circle) and is_locked(config.state_dir):
        absent = ", ".join(name for name in now.members if name not in now.present)
        fix = f"ask whether {absent} run edged with this fingerprint and this broker" if absent else "lower min_size"
        yield Finding("ok", now.detail) if now.is_ready else Finding("warn", now.detail, fix)
