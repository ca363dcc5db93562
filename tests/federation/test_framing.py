import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.federation import framing
from edged.federation.framing import Assembly, Packet, Reason, Refused, RoundId, Topic
from tests.support.cohort import identity

SENDER = identity("coordinator")


def parts_of(body, at):
    return [framing.unseal(SENDER.card, packet) for packet in framing.seal(SENDER, Topic("home", "model"), at, body)]


@given(st.integers(0, 3), st.integers(-1, 1), st.randoms())
def test_parts_in_any_order_among_stale_and_repeated_ones_give_the_message_once(whole_parts, extra, random):
    body = np.random.default_rng(0).bytes(max(0, whole_parts * framing.PART_BYTES + extra))
    parts = 2 * parts_of(body, RoundId(7)) + parts_of(bytes(5 * framing.PART_BYTES), RoundId(6, 3))[1:]
    random.shuffle(parts)
    assembly, complete = Assembly(), []
    for part in parts:
        try:
            complete.append(assembly.add(part))
        except Refused as refusal:
            assert refusal.reason == Reason.STALE
    assert [message for message in complete if message is not None] == [body]


def test_parts_that_do_not_match_their_digest_are_no_message():
    first, second = parts_of(bytes(framing.PART_BYTES + 1), RoundId(1))
    assembly = Assembly()
    assembly.add(first)
    with pytest.raises(Refused, match="malformed"):
        assembly.add(second._replace(body=b"x"))


@pytest.mark.parametrize(
    ("version", "window", "number", "total", "reason"),
    [
        (2, 1, 0, 1, Reason.VERSION),
        (1, 1, 512, 513, Reason.OVERSIZED),
        (1, 1, 0, 0, Reason.MALFORMED),
        (1, 1, 0, 2, Reason.MALFORMED),
        (1, 2**63, 0, 1, Reason.MALFORMED),
    ],
)
def test_a_signed_header_out_of_bounds_is_refused(version, window, number, total, reason):
    topic = "ppvf/v1/home/down/call"
    content = struct.pack(">BQHHH32s", version, window, 0, number, total, framing.digest(b""))
    with pytest.raises(Refused, match=reason):
        framing.unseal(SENDER.card, Packet(topic, content + SENDER.sign(topic.encode() + b"\0" + content)))
