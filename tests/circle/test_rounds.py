import itertools
import random

import msgspec
import numpy as np
import pytest

from edged.circle import wishes
from edged.circle.agreement import Denial
from edged.circle.ballots import Tally
from edged.circle.membership import MAX_SEATS
from edged.circle.messages import HELLO, SHARE
from edged.circle.minutes import MAX_GRANTS, MAX_SEEKS, Minutes, Motion
from edged.circle.wishes import Verb, Wish
from edged.federation import masks
from tests.circle.simulation import FILM, LATENCY, OTHER_FILM, World

START, FINISH, SEEK = Wish(Verb.START, FILM), Wish(Verb.FINISH, FILM), Wish(Verb.SEEK, FILM, 5)
ALL = [0, 1, 2, 3, 4]


def switch_off(world, *seats):
    for seat in seats:
        world.edges[seat].is_on = False


@pytest.mark.parametrize("size", [3, 5, MAX_SEATS])
def test_all_fetch_what_one_wishes_within_two_rounds(size):
    world = World(size).run(1)
    world.edges[1].play()
    assert world.run(1.05).seats(START) == list(range(size))
    assert len({sighting.time for sighting in world.sightings}) == 1


def test_two_wishes_are_read_from_one_sum_unless_they_chose_the_same_buckets():
    other = Wish(Verb.SEEK, OTHER_FILM, wishes.MAX_VALUE)
    for first, second in itertools.product(range(1, wishes.CHOICES + 1), repeat=2):
        total = wishes.spread(START, first) + wishes.spread(other, second)
        assert wishes.separate(total) == ([] if first == second else [START, other])


@pytest.mark.parametrize("seed", range(5))
def test_five_wishes_at_once_all_get_through_once(seed):
    world, starts = World(seed=seed).run(1), [Wish(Verb.START, bytes([seat]) * 8) for seat in ALL]
    for edge, wish in zip(world.edges, starts, strict=True):
        edge.agreement.wish(wish)
    world.run(10)
    assert [world.seats(wish) for wish in starts] == [ALL] * 5


def test_the_broker_sees_the_same_times_and_sizes_whoever_watches_or_if_nobody_does():
    def broker_log(watcher):
        world = World()
        if watcher is not None:
            world.at(1, world.edges[watcher].play)
            world.at(3, world.edges[watcher].steer, SEEK)
        world.run(6)
        assert len(world.sightings) == (0 if watcher is None else 10)
        assert not any(FILM in payload for _, _, payload in world.published)
        return [(time, seat, len(payload)) for time, seat, payload in world.published]

    assert broker_log(None) == broker_log(0) == broker_log(3)


def test_a_member_reads_the_same_whoever_watches():
    def read_by_member(watcher):
        world, shares, sums = World().run(1), [], []
        member = world.edges[0]
        conclude, take = member.agreement.conclude, member.rounds.epoch.take
        member.agreement.conclude = lambda total, now: (sums.append(total), conclude(total, now))
        member.rounds.epoch.take = lambda *message: (
            take(*message),
            shares.extend(member.rounds.epoch._shares.values()),
        )
        world.edges[watcher].play()
        world.edges[watcher].agreement._entropy = bytes  # the same choice of buckets
        assert world.run(3).seats(START) == ALL
        assert all(np.frombuffer(share[:72], "<u8").all() and FILM not in share[:72] for share in shares)
        return [(total.words.tolist(), total.notices) for total in sums]

    assert read_by_member(1) == read_by_member(4)


def test_no_mask_is_used_twice_across_restarts_rosters_and_recordings(monkeypatch):
    used, apply, rng = [], masks.apply, random.Random(1)

    def note(words, name, secrets, context):
        used.extend((name, secret, context) for secret in secrets.values())
        apply(words, name, secrets, context)

    monkeypatch.setattr(masks, "apply", note)
    world = World()
    for _ in range(15):
        world.run(rng.uniform(0.1, 2))
        rng.choice(world.edges).restart()
        for _, sender, payload in rng.sample(world.published, 5):
            world.publish(sender, payload)
    assert len(set(used)) == len(used) > 300
    assert world.run(4).present() == [5] * 5


def test_forged_oversized_and_repeated_messages_are_counted_and_disturb_nothing():
    earlier = World(seed=1).run(1).published  # of the same circle
    world = World().run(1.1)
    edge, epoch = world.edges[0], world.edges[0].rounds.epoch
    hello, share = (
        [payload for _, seat, payload in world.published if seat == 1 and payload[0] == kind][-1]
        for kind in (HELLO, SHARE)
    )
    edge.rounds.refusals.clear()
    for sender, payload in [
        (2, hello),
        (2, share),
        (1, share[:-1] + bytes([share[-1] ^ 1])),
        (1, hello[:40] + bytes([hello[40] ^ 1]) + hello[41:]),
        (1, hello + b"!"),
        (1, bytes(100_000)),
        (1, b""),
        (1, share[:-1]),
        (1, share),
        (1, hello),
        (5, hello),
    ]:
        world.deliver(sender, 0, payload)
    assert edge.rounds.refusals == {"forged": 4, "oversized": 2, "malformed": 2, "stale": 2, "unexpected-topic": 1}
    for _, sender, payload in earlier:
        world.publish(sender, payload)
    world.edges[2].play()
    assert world.run(2).seats(START) == ALL
    assert edge.rounds.epoch is epoch


def test_members_go_and_come():
    world = World().run(1)
    switch_off(world, 4)
    assert world.run(4).present() == [4] * 4
    world.edges[4].restart()
    assert world.run(1).present() == [5] * 5
    world.edges[2].restart()
    assert world.run(1).present() == [5] * 5
    switch_off(world, 2, 3, 4)
    world.run(4).edges[0].play()
    assert [(sighting.seat, sighting.wish) for sighting in world.sightings] == [(0, None)]


@pytest.mark.parametrize("lag", [LATENCY, 0.2])
def test_a_circle_that_has_fallen_into_two_epochs_becomes_one_again(lag):
    def broker(world, sender, receiver):
        is_across = (sender < 3) != (receiver < 3)
        return [] if is_across and 2 < world.now < 9 else [lag if is_across else LATENCY]

    world = World(broker=broker).run(8)
    assert world.present() == [3, 3, 3, 2, 2]
    assert world.run(6).present() == [5] * 5
    epoch = world.edges[0].rounds.epoch
    assert world.run(10).edges[0].rounds.epoch is epoch


def test_two_edges_that_hear_only_each_other_do_not_disturb_the_rest():
    def broker(world, sender, receiver):
        return [] if sender < 3 <= receiver else [LATENCY]

    world = World(broker=broker).run(5)
    epoch = world.edges[0].rounds.epoch
    assert (world.run(10).present(), world.edges[0].rounds.epoch) == ([3, 3, 3, 2, 2], epoch)


def test_seeks_do_not_crowd_a_fetch_out_of_the_minutes():
    """The edge would then fetch among decoys what the provider has just seen the circle fetch."""
    minutes = Minutes(1, b"")
    minutes.add_grant(Motion(START, b"0000"), 0)
    for value in range(2 * MAX_GRANTS):
        minutes.add_grant(Motion(Wish(Verb.SEEK, OTHER_FILM, value), b"0001"), 0)
    assert minutes.mentions(FILM)
    for number in range(MAX_GRANTS):
        minutes.add_grant(Motion(Wish(Verb.START, OTHER_FILM), number.to_bytes(4)), 0)
    assert (minutes.mentions(FILM), len(minutes.grants)) == (False, MAX_GRANTS + MAX_SEEKS)


def test_an_edge_that_hears_nothing_does_not_hold_up_the_others():
    world = World(broker=lambda world, sender, receiver: [] if receiver == 4 and world.now > 1 else [LATENCY]).run(9)
    world.edges[0].play()
    assert world.run(1.1).seats(START) == [0, 1, 2, 3]


def test_a_play_during_a_power_cut_begins_within_five_seconds():
    world = World().run(1)
    switch_off(world, 4)
    world.edges[0].play()
    assert world.run(5).seats(START) == [0, 1, 2, 3]


def test_the_strictest_min_size_holds_for_all():
    world = World(min_sizes=[3, 3, 3, 5, 3])
    switch_off(world, 4)
    world.run(3).edges[0].play()
    assert world.run(2).seats(None) == [0]


@pytest.mark.parametrize(("lacking", "fetching", "alone"), [([3, 4], [0, 1, 2], []), ([2, 3, 4], [], [0])])
def test_those_who_cannot_join_in_say_so_before_anybody_fetches(lacking, fetching, alone):
    world = World().run(1)
    for seat in lacking:
        world.edges[seat].vote = Tally()
    world.edges[0].play()
    assert (world.run(2).seats(START), world.seats(None)) == (fetching, alone)


@pytest.mark.parametrize(("failed", "retrying"), [([0], []), ([0, 1, 2], []), (ALL, ALL)])
def test_the_circle_tries_again_only_what_failed_at_every_edge(failed, retrying):
    world = World().run(1)
    for seat in failed:
        world.edges[seat].vote = Tally(willing=1, failed=1)
    world.edges[0].play()
    assert world.run(2).seats(START) == retrying
    assert [denial.why for denial in world.edges[0].denials] == ([] if retrying else [Denial.SINGLES_OUT])


def test_an_edge_that_was_away_learns_what_was_fetched_whole_from_minutes_that_were_stored():
    world = World().run(1)
    switch_off(world, 4)
    world.run(4).edges[0].play()
    world.edges[1].agreement.wish(Wish(Verb.START, OTHER_FILM))  # only sampled
    world.run(3).edges[0].steer(FINISH)
    world.run(3)
    for edge in world.edges:
        edge.minutes = msgspec.msgpack.decode(msgspec.msgpack.encode(edge.minutes), type=Minutes)
        edge.restart()
    world.run(4)
    assert [sighting.wish for sighting in world.sightings if sighting.seat == 4] == [FINISH]
    assert not world.edges[4].agreement.may_go_alone(OTHER_FILM)


@pytest.mark.parametrize("wisher_restarts", [False, True])
def test_wishes_for_one_video_go_only_to_rosters_with_a_quorum_in_common(wisher_restarts):
    world = World()
    switch_off(world, 3, 4)
    world.run(3).edges[0].play()
    world.run(2)
    switch_off(world, 1, 2)
    for edge in [world.edges[seat] for seat in ((0, 3, 4) if wisher_restarts else (3, 4))]:
        edge.minutes = msgspec.msgpack.decode(msgspec.msgpack.encode(edge.minutes), type=Minutes)
        edge.restart()
    world.run(8).edges[0].steer(SEEK)
    assert world.run(3).present() == [3] * 3
    assert world.seats(SEEK) == []
    for seat in 1, 2:
        world.edges[seat].restart()
    assert world.run(4).seats(SEEK) == ([0, 1, 2] if wisher_restarts else ALL)  # a restart leaves the trial as it is


def test_a_trial_that_has_rested_goes_on_only_after_a_ballot_and_is_not_finished_by_a_restart():
    world, go_on = World().run(1), Wish(Verb.GO_ON, FILM, 30)
    world.edges[0].play()
    world.run(30).edges[4].restart()
    world.run(2).edges[0].steer(go_on)
    world.run(3)
    assert [sighting.wish for sighting in world.sightings if sighting.seat == 2] == [START, START, go_on]


def test_a_wish_that_changes_keeps_its_turn():
    world, first, other = World().run(1), Wish(Verb.SEEK, FILM, 1), Wish(Verb.START, OTHER_FILM)
    world.edges[0].play()
    world.run(2)
    for wish in first, other, SEEK:
        world.edges[0].agreement.wish(wish)
    assert [sighting.wish for sighting in world.run(3).sightings if sighting.seat == 1] == [START, SEEK, other]
