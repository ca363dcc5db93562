"""When the batch of a show's next episode begins.

If it began when the viewer got there, the time between two batches would be the real episode's length. So it is an
*early batch*, which leaves while the episode before it plays. The daemon and replay both keep to this rule:

1. At each new view, hit or miss, call `EdgeCore.plan_next`; for a miss, once its batch is drawn. Wait for the plan's
   delay, counted from the start of the view.
2. Drop the plan if that viewer has not stayed with the episode, or has begun another view. A restart drops it too.
3. Else call `EdgeCore.draw_next`, and send its batch at once, whole and with no trial. It counts no view. Members may
   be cached, the real one too, and are fetched all the same. If it `is_wanted`, `admit` its real video as `wanted`.
4. If it has a plan in `then`, wait for that delay, whoever watches what, and go back to 3.

Only a view makes a plan for an episode that is wanted, so the edge is one episode ahead and no further. That episode's
play is a hit, whose plan is drawn from the early batch. If the cache could not keep it, its miss repeats that batch.

Whether an early batch leaves depends on the batch before it: most of its episodes must have a next one, and the
catalog must give a length. If the real one has no next, a companion takes its part, and the batches *run on* for a
while with nobody watching.

The moments still track the viewer, blurred by the delays. A few episodes in a row show their usual length.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from edged.core.metadata import CatalogMetadata
from edged.core.randomness import RandomGenerator

STAYED_AFTER = 180.0  # seconds, unless the shortest member is short
EARLIEST, LATEST = 0.25, 0.8  # shares of the shortest member; the rest is the next episode's head start
RUNS_ON = 0.5  # the chance that a batch which nobody watches leads to another


class Plan(NamedTuple):
    after: int  # the episode whose batch the early one continues
    delay: float  # seconds
    is_watched: bool = True  # False while companions run on


def delay_range(metadata: CatalogMetadata, members: Sequence[int]) -> tuple[float, float]:
    shortest = min(filter(None, map(metadata.seconds, members)), default=0)
    return min(STAYED_AFTER, EARLIEST * shortest), LATEST * shortest


def draw_delay(metadata: CatalogMetadata, members: Sequence[int], rng: RandomGenerator) -> float:
    """Seconds from the start of an episode's play to the next one's batch. `members` are those of its own batch."""
    earliest, latest = delay_range(metadata, members)
    return earliest + (latest - earliest) * rng.uniform(1).item()


def plan_run_on(metadata: CatalogMetadata, lead: int, members: Sequence[int], rng: RandomGenerator) -> Plan | None:
    """What comes after a batch that nobody watches: nothing, or what would if somebody went on with `lead`."""
    if rng.uniform(1).item() >= RUNS_ON:
        return None
    rest_of_episode = max(metadata.seconds(lead) - draw_delay(metadata, members, rng), 0)
    return Plan(lead, rest_of_episode + draw_delay(metadata, members, rng), is_watched=False)


def next_episodes(
    metadata: CatalogMetadata, members: Sequence[int], now: float, avoid: Collection[int] = ()
) -> dict[int, int]:
    """The episode after each member that has one to fetch. Empty if no early batch continues this one."""
    if not any(map(metadata.seconds, members)):
        return {}
    next_of = {member: metadata.next_episode.item(member) for member in members}
    ready = {
        member: after
        for member, after in next_of.items()
        if after >= 0 and metadata.is_available(after, now) and after not in avoid
    }
    return ready if 2 * len(ready) > sum(map(metadata.is_in_order, members)) else {}
