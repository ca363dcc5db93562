"""What the owner is told of the queue."""

from collections import Counter
from collections.abc import Iterator

from edged.background.queue import BatchQueue, Conditions, Obstacle, has_lapsed
from edged.store.health import DownloadTrouble
from edged.store.lists import QueueState

FAILURES_TOLD = 2  # in a row; most single ones mend within seconds
UNFIT = "it is larger than the cache or the disk"


def troubles(queue: BatchQueue, conditions: Conditions) -> tuple[DownloadTrouble, ...]:
    counts = Counter(_of_each_batch(queue, conditions))
    return tuple(DownloadTrouble(one.state, one.kind, count, one.problem) for one, count in counts.items())


def _of_each_batch(queue: BatchQueue, conditions: Conditions) -> Iterator[DownloadTrouble]:
    for batch in queue.batches.values():
        if batch.state is QueueState.GIVEN_UP:
            if not has_lapsed(batch, conditions.now):
                yield DownloadTrouble("given_up", batch.kind.value, 1, batch.problem)
        elif batch.state is not QueueState.RUNNING and queue.obstacle(batch, conditions) is Obstacle.ROOM:
            yield DownloadTrouble("unfit", batch.kind.value, 1, UNFIT)
        elif queue.is_offline(batch, conditions) and batch.problem:
            yield DownloadTrouble("offline", batch.kind.value, 1, batch.problem)
        elif batch.failures >= FAILURES_TOLD:
            yield DownloadTrouble("failing", batch.kind.value, 1, batch.problem)
