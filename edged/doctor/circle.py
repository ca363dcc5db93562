"""The edge's circle: its cards, its broker, and who is there."""

from collections.abc import AsyncIterator

from edged.circle.membership import load_membership, pinned_circle
from edged.config import Config
from edged.doctor.federation import try_broker
from edged.errors import UserError, reason
from edged.findings.finding import Finding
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
            yield Finding("circle.no_cards", "FAIL", reason(error), "see docs/household/circle.md")
        return
    found = f"{identity.card.name} is one of {len(circle)} edges, with the fingerprint {circle.fingerprint}"
    if not options.broker:
        fix = "set broker under [circle], and restart edged"
        yield Finding("circle.no_broker", "warn", f"{found}, but takes no part", fix)
        return
    if len(circle) < options.min_size:
        yield Finding("circle.too_small", "warn", f"{found}, and min_size is {options.min_size}", "find more friends")
    else:
        yield Finding("circle.cards", "ok", found)
    yield await try_broker(options, "circle", "circle", identity.card.name)
    if health and health.circle and health.circle.is_ready and is_locked(config.state_dir):
        yield Finding("circle.present", "ok", health.circle.detail)
