"""The protocol's reference page is enough to speak it, and its figures are the code's."""

import hashlib
import struct
from pathlib import Path

import msgspec
import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from edged.core.settings import Settings
from edged.federation import dummies, framing, noise
from edged.federation.framing import Packet
from edged.federation.messages import Outcome
from tests.rigs.windows import learner_of, synthetic_window
from tests.support.cohort import Net, identity
from tests.support.dummies import epsilon_of_dummies

DOCS = Path(__file__).parents[2] / "docs"
HEADER = struct.Struct(">BQHHH32s")
ME, KEY = identity("b"), X25519PrivateKey.from_private_bytes(bytes(range(32)))


def sha256(data):
    return hashlib.sha256(data).digest()


def read(packet):
    return HEADER.unpack_from(packet.payload)[1], msgspec.msgpack.decode(packet.payload[HEADER.size : -64])


def write(kind, window, body):
    topic, content = f"ppvf/v1/home/{kind}/b", HEADER.pack(1, window, 0, 0, 1, sha256(body)) + body
    return Packet(topic, content + ME.sign(topic.encode() + b"\0" + content))


def statement(offer, window):
    head = b"ppvf/v1 offer\0home\0" + offer["name"].encode() + b"\0"
    return head + struct.pack(">Q", window) + offer["key"] + struct.pack(">d", offer["noise"]) + offer["history"]


def answer(window):
    offer = {"name": "b", "key": KEY.public_key().public_bytes_raw(), "noise": 0.0, "history": bytes(32)}
    offer["signature"] = ME.sign(statement(offer, window))
    pinned = [sha256(identity(name).card.key)[:16] for name in "abc"]
    return write("here", window, msgspec.msgpack.encode({"offer": offer, "minimum": 3, "pinned": pinned}))


def masked(numbers, window, roster):
    digest = sha256(struct.pack(">d", roster["span"]) + b"".join(statement(o, window) for o in roster["offers"]))
    words = np.array([round(number * 2**32) % 2**64 for number in [*numbers, 0]], "<u8")
    for peer in roster["offers"]:
        if peer["name"] != "b":
            shared = KEY.exchange(X25519PublicKey.from_public_bytes(peer["key"]))
            key = HKDF(SHA256(), 32, None, b"ppvf/v1 mask\0" + digest + b"\0\0" + roster["model"]).derive(shared)
            stream = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor().update(bytes(words.nbytes))
            words = words + np.frombuffer(stream, "<u8") if peer["name"] > "b" else words - np.frombuffer(stream, "<u8")
    return write("up", window, words.tobytes())


def test_an_edge_that_follows_the_page_takes_part_in_a_round():
    net = Net("abc", videos=3)
    del net.participants["b"]
    net.next_views = {name: synthetic_window(net.rng, 3, views=0) for name in "ac"}

    def latest(ending):
        return read(next(packet for packet in reversed(net.sent) if packet.topic.endswith(ending)))

    net.run(net.coordinator.tick(net.now))
    window, _ = latest("/down/call")
    net.run([answer(window)])
    views, fetches = [2, 0, 1], [1, 1, 1]
    net.run([masked(views + fetches, *latest("/down/roster"))])

    assert latest("/down/end") == (window, {"outcome": "done", "answered": 3})
    _, model = latest("/down/model/0")
    assert model.keys() == {"kind", "videos", "rows", "sums", "scalars", "span", "windows"}
    assert (model["kind"], model["videos"]) == ("rates", b"video-000000\nvideo-000001\nvideo-000002\n")
    assert list(struct.unpack("<3f", model["sums"])) == views


def test_the_page_lists_every_outcome_and_refusal_and_the_real_limits():
    page = (DOCS / "reference/protocol.md").read_text()
    wanted = [*(f"| `{word}` |" for word in (*Outcome, *framing.Reason)), f"{framing.MAX_PACKET_BYTES:,} bytes"]
    assert [text for text in wanted if text not in page] == []


def test_the_manuals_epsilons_are_those_of_the_default_noise_and_clip():
    page, clip = (DOCS / "reference/cohorts.md").read_text(), learner_of("ppvf-plus").clip

    def row(colluders=lambda edges: 0, **change):
        figures = (noise.epsilon(Settings.noise, n, colluders=colluders(n), **change) for n in (3, 25))
        return "| {:.2f} | {:.2f} |".format(*figures)

    wanted = [row(), row(moved=False), row(views=clip), row(lambda n: 1), row(lambda n: n - 1)]
    for videos in 20, 1000, 12_000:
        mean = dummies.mean(Settings.noise, videos)
        wanted.append(f"| {mean:g} | {mean * videos:.0f} | {epsilon_of_dummies(mean):.1f} |")
    wanted += [f"at most {clip} views", f"With a noise of {Settings.noise:g} "]
    assert [text for text in wanted if text not in page] == []
    assert f"| `noise` | `{Settings.noise:g}` |" in (DOCS / "reference/configuration.md").read_text()
