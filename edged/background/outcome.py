"""How a try has ended, in the queue's terms. It reads only what the origin has sent."""

from edged.background.queue import QueueEvent, TryOutcome
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.failures import Gone, Unsupported
from edged.store.lists import Cost


def outcome_of(fetch: BatchFetch, arrived_before: tuple[str, ...] = ()) -> TryOutcome:
    whole, failures, costs = set(), [], {}
    for member in fetch.members:
        if member.was_fetched or member.video in arrived_before or not member.download.failure:
            whole.add(member.video)
        else:
            failures.append(member.download.failure)
        member.ration.measure(member.download)
        if member.ration.spent:
            costs[member.video] = Cost(member.ration.spent, member.ration.size)
    if fetch.life.was_stopped and not fetch.life.has_committed:  # a trial has cached nothing
        return TryOutcome(QueueEvent.STOPS, costs=costs)
    if not failures or fetch.life.was_stopped:
        return TryOutcome(QueueEvent.STOPS if failures else QueueEvent.ARRIVES, frozenset(whole), costs)

    was_answered = any(member.client.was_answered for member in fetch.members)
    is_about_a_video = any(isinstance(failure, Gone | Unsupported) and not failure.is_outage for failure in failures)
    is_barren = not (fetch.has_gained or is_about_a_video)
    # What fails several videos alike is no fault of any one, whatever the words: a site may have crashed.
    are_all_refused = is_barren and len(fetch.members) > 1 and not was_answered
    is_cut_off = all(failure.is_outage for failure in failures) and (fetch.has_gained or not was_answered)
    event = QueueEvent.CUT_OFF if is_cut_off or are_all_refused else QueueEvent.FAILS
    retry_after = max(failure.retry_after for failure in failures)
    return TryOutcome(event, frozenset(whole), costs, str(failures[0]), retry_after, is_barren and not was_answered)
