"""Bad messages are refused or void the round, are counted, and never become the model."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace as altered

from edged.federation import fixedpoint, framing
from edged.federation.framing import Packet, Reason, RoundId, Topic
from edged.federation.messages import Answer, GlobalModel, Outcome, Roster, unpack
from tests.rigs.windows import learner_of
from tests.support.cohort import Net, identity, kind


def flipped(packet):
    return packet._replace(payload=packet.payload[:50] + bytes([packet.payload[50] ^ 1]) + packet.payload[51:])


SPOILED = {
    "a flipped bit": (Reason.FORGED, lambda net, packet: [flipped(packet)]),
    "another signer": (Reason.FORGED, lambda net, packet: net.reseal(packet, signer=identity("mallory"))),
    "oversized": (Reason.OVERSIZED, lambda net, packet: [packet._replace(payload=bytes(200_000))]),
    "empty": (Reason.MALFORMED, lambda net, packet: [packet._replace(payload=b"")]),
    "wrong shape": (Reason.MALFORMED, lambda net, packet: net.reseal(packet, b"\x93\x01\x02\x03")),
    "an old round": (Reason.STALE, lambda net, packet: net.reseal(packet, at=RoundId(5))),
    "retained": (Reason.STALE, lambda net, packet: [packet._replace(retained=True)]),
    "another topic": (Reason.TOPIC, lambda net, packet: [packet._replace(topic=packet.topic + "/x")]),
    "another cohort": (Reason.TOPIC, lambda net, packet: [packet._replace(topic=packet.topic.replace("home", "x"))]),
}


@pytest.mark.parametrize("message", ["call", "here", "roster", "up", "end"])
@pytest.mark.parametrize("how", SPOILED)
def test_a_bad_copy_ahead_of_the_real_message_is_counted_and_harms_nothing(message, how):
    net, (reason, spoil) = Net(), SPOILED[how]
    net.window()
    net.rewrite(message, lambda packet: [*spoil(net, packet), packet], only="a")
    assert net.window() == Outcome.DONE
    assert (net.coordinator if message in ("here", "up") else net.participants["a"]).refusals == {reason: 1}


def test_a_signature_holds_for_one_topic_only():
    net = Net()
    net.rewrite("call", lambda packet: [packet._replace(topic=packet.topic.replace("call", "end")), packet], only="a")
    assert net.window() == Outcome.DONE
    assert net.participants["a"].refusals == {Reason.FORGED: 1}


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_a_replay_of_a_whole_window_draws_no_vector_even_after_a_restart(policy):
    net = Net(policy=policy)
    net.window()
    net.start("b")
    recorded = [packet._replace(retained=False) for packet in net.sent]
    assert net.give("a", *recorded) == net.give("b", *recorded) == []
    assert [event for packet in recorded for event in net.coordinator.receive(packet, net.now)] == []
    assert all(
        party.refusals[Reason.STALE] for party in (net.participants["a"], net.participants["b"], net.coordinator)
    )


def test_unknown_and_revoked_edges_are_refused():
    net = Net("abcde")
    net.coordinator.enrol(replace(net.cohort, edges=net.cohort.edges[:4]), net.now)
    net.start("x", cohort=replace(net.cohort, edges=[*net.cohort.edges, identity("x").card]))
    assert net.window() == Outcome.DONE
    assert (net.finished[-1].roster, net.coordinator.refusals) == (tuple("abcd"), {Reason.STRANGER: 2})


def test_revoking_an_edge_in_mid_round_voids_the_window():
    net = Net()
    net.rewrite("up", lambda packet: [], only="d")
    net.run(net.coordinator.tick(net.now))
    net.run(net.coordinator.enrol(replace(net.cohort, edges=net.cohort.edges[:3]), net.now))
    assert net.ended["a"] == [Outcome.INTERRUPTED]


def invented(roster, window, name):
    offer = altered(roster.offers[-1], name=name, key=bytes(range(32)))
    return altered(offer, signature=identity(name, "fake").sign(offer.statement("home", window)))


def low_order(roster, window):
    offer = altered(roster.offers[-1], key=bytes(32))
    return altered(offer, signature=identity(offer.name).sign(offer.statement("home", window)))


ROSTERS = {
    "an invented peer": (Reason.UNPINNED, lambda r, w: {"offers": [*r.offers, invented(r, w, "e")]}),
    "a peer with another key": (Reason.UNPINNED, lambda r, w: {"offers": [*r.offers[:3], invented(r, w, "d")]}),
    "noise lowered": (Reason.UNPINNED, lambda r, w: {"offers": [*r.offers[:3], altered(r.offers[3], noise=0.0)]}),
    "too small": (Reason.SMALL_ROSTER, lambda r, w: {"offers": r.offers[:2]}),
    "one peer twice": (Reason.MALFORMED, lambda r, w: {"offers": [*r.offers[:2], r.offers[1]]}),
    "a key of low order": (Reason.MALFORMED, lambda r, w: {"offers": [*r.offers[:3], low_order(r, w)]}),
    "a span that is not finite": (Reason.MALFORMED, lambda r, w: {"span": float("nan")}),
    "an unknown model": (Reason.OTHER_MODEL, lambda r, w: {"model": bytes(32)}),
}


def changed_roster(net, packet, change):
    part = net.open(packet)
    roster = unpack(part.body, Roster)
    return net.reseal(packet, altered(roster, **change(roster, part.round.window)))


@pytest.mark.parametrize("how", ROSTERS)
def test_a_bad_roster_gets_no_views(how):
    net, (reason, change) = Net(noise=5.0), ROSTERS[how]
    net.rewrite("roster", lambda packet: changed_roster(net, packet, change), only="a")
    assert net.window() == Outcome.MISSING
    assert (net.taken["a"], net.participants["a"].refusals) == ([], {reason: 1})


def test_a_peer_that_the_owner_revoked_is_never_accepted():
    net = Net()

    def revoke_after_answering(packet):
        net.participants["a"].cohort = replace(net.cohort, edges=net.cohort.edges[:3])
        return [packet]

    net.rewrite("here", revoke_after_answering, only="a")
    assert net.window() == Outcome.MISSING
    assert "named d with a key that is not pinned" in net.participants["a"].trouble


@pytest.mark.parametrize("iteration", [0, 1])
@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_views_are_never_sent_under_a_second_roster(policy, iteration):
    net = Net(policy=policy)
    net.rewrite("up", lambda packet: [], only="d")
    net.run(net.coordinator.tick(net.now))
    first = next(packet for packet in net.sent if kind(packet) == "roster")
    (smaller,) = changed_roster(net, first, lambda roster, window: {"offers": roster.offers[:3]})
    again = net.reseal(smaller, at=RoundId(net.open(first).round.window, iteration))
    assert net.give("a", *again) == []
    assert net.participants["a"].refusals == {Reason.SECOND_ROSTER: 1}
    net.start("b")
    assert net.give("b", *again) == []


def test_noised_views_are_sent_once_so_that_the_noise_cannot_be_averaged_away():
    net = Net(noise=5.0)
    net.rewrite("up", lambda packet: [], only="d")
    net.run(net.coordinator.tick(net.now))
    first = next(packet for packet in net.sent if kind(packet) == "roster")
    assert net.give("a", first, *net.reseal(first, at=RoundId(net.open(first).round.window, 1))) == []


def test_an_edge_is_not_drawn_into_windows_shorter_than_its_minimum():
    net = Net()
    net.window()
    net.now += 60
    net.run(net.coordinator.call(net.now, span=3600))
    assert len(net.taken["a"]) == 1
    assert "minimum window" in net.participants["a"].trouble


def test_a_roster_that_asks_for_one_second_gets_no_less_than_the_minimum_window():
    net = Net()
    net.run(net.coordinator.call(net.now, span=1.0))
    assert net.releases["a"][0].span >= net.rules.min_window


def test_different_models_for_different_edges_leave_the_masks_on():
    net = Net()
    before = net.model
    other = GlobalModel(replace(before, span=before.span + 1), net.videos).pack()
    net.give("a", *framing.seal(net.boss, Topic("home", "model"), RoundId(int(net.now * 1000) + 1), other))

    def split_view(packet, to):
        if to != "a" or kind(packet) not in ("call", "roster"):
            return [packet]
        body = msgspec.msgpack.decode(net.open(packet).body) | {"model": framing.digest(other)}
        return net.reseal(packet, msgspec.msgpack.encode(body))

    net.tamper = split_view
    assert net.window() == Outcome.UNCANCELLED
    assert net.model is before


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
@pytest.mark.parametrize(("shift", "outcome"), [(None, Outcome.UNCANCELLED), (-1e7, Outcome.IMPLAUSIBLE)])
def test_a_sum_that_decodes_to_nonsense_never_becomes_the_model(policy, shift, outcome):
    net = Net(policy=policy)
    before = net.model

    def poison(packet):
        words = np.frombuffer(net.open(packet).body, np.uint64).copy()
        if shift is None:
            return net.reseal(packet, net.rng.bytes(words.nbytes))
        words[:1] += fixedpoint.encode(np.array([shift]))
        return net.reseal(packet, words.tobytes())

    net.rewrite("up", poison, only="d")
    assert net.window() == outcome
    assert net.model is before


def spoiled_rows(global_model, value):
    rows = global_model.model.rows.copy()
    rows[3, 0] = value
    return replace(global_model, model=replace(global_model.model, rows=rows))


MODELS = {
    "NaN": lambda global_model: spoiled_rows(global_model, np.nan),
    "infinite": lambda global_model: spoiled_rows(global_model, np.inf),
    "huge": lambda global_model: spoiled_rows(global_model, 1e30),
    "a row short": lambda global_model: replace(global_model, videos=[*global_model.videos, "extra"]),
    "an id twice": lambda global_model: replace(
        global_model, videos=[*global_model.videos[:-1], global_model.videos[0]]
    ),
    "no videos": lambda global_model: GlobalModel(learner_of("ppvf").initial(0), []),
    "another policy": lambda global_model: replace(global_model, model=replace(global_model.model, kind="other")),
    "an endless span": lambda global_model: replace(global_model, model=replace(global_model.model, span=np.inf)),
}


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
@pytest.mark.parametrize("how", MODELS)
def test_a_bad_model_is_not_adopted(policy, how):
    net = Net(policy=policy)
    good = net.models["a"]
    body = MODELS[how](net.coordinator.progress.global_model).pack()
    net.give("a", *framing.seal(net.boss, Topic("home", "model"), RoundId(2**50), body))
    assert net.models["a"] is good
    assert net.participants["a"].refusals == {Reason.BAD_MODEL: 1}


def test_an_answer_cannot_speak_for_another_edge():
    net = Net()

    def impersonate(packet):
        answer = unpack(net.open(packet).body, Answer)
        return net.reseal(packet, altered(answer, offer=altered(answer.offer, name="b")))

    net.rewrite("here", impersonate, only="a")
    assert net.window() == Outcome.DONE
    assert (net.finished[-1].roster, net.coordinator.refusals) == (tuple("bcd"), {Reason.FORGED: 1})


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


def with_one_value_changed(value, data):
    if isinstance(value, dict | list) and value and data.draw(st.integers(0, 9)):
        key = data.draw(st.sampled_from(sorted(value) if isinstance(value, dict) else range(len(value))))
        value[key] = with_one_value_changed(value[key], data)
        return value
    return data.draw(VALUES)


@pytest.mark.parametrize("message", ["model", "call", "here", "roster", "end"])
@settings(max_examples=30)
@given(data=st.data())
def test_no_signed_body_crashes_anyone_or_spoils_the_next_window(message, data):
    net = Net(videos=5, noise=4.0)

    def mutate(packet):
        body = net.open(packet).body
        if data.draw(st.booleans()):
            body = msgspec.msgpack.encode(with_one_value_changed(msgspec.msgpack.decode(body), data))
        else:
            cut = data.draw(st.integers(0, len(body)))
            body = body[:cut] + data.draw(st.binary(max_size=6)) + body[cut + data.draw(st.integers(0, 6)) :]
        return net.reseal(packet, body)

    net.rewrite(message, mutate, only="a")
    net.window()
    net.behave()
    assert net.window() == Outcome.DONE


@given(st.text() | st.sampled_from(["ppvf/v1/home/down/model/0", "ppvf/v1/home/up/a"]), st.binary(max_size=300))
def test_unsigned_bytes_on_any_topic_are_counted_and_nothing_else(topic, payload):
    net = Net(videos=2)
    for party in net.participants["a"], net.coordinator:
        assert party.receive(Packet(topic, payload), net.now) == []
        assert party.refusals.total() == 1


@pytest.mark.parametrize("body", [b"\x81\xa1x" + b"\x91" * 100_000, b"\x81\xa6offers\xdd\xff\xff\xff\xff"])
def test_endless_nesting_and_an_enormous_declared_length_are_refused(body):
    with pytest.raises(framing.Refused):
        unpack(body, Roster)
