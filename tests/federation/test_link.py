import asyncio
import datetime
import ipaddress
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cp_coordinator.acl import mosquitto_acl
from edged.errors import UserError
from edged.federation import framing
from edged.federation.framing import Packet
from edged.federation.keys import Cohort
from edged.federation.link import Broker, connect
from tests.rigs.brokers import Mosquitto
from tests.support.cohort import identity
from tests.support.system import free_port, need

CONNACK = b"\x20\x02\x00\x00"


def write_certificate(folder):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=broker")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    folder.mkdir()
    pem = serialization.Encoding.PEM
    (folder / "broker.crt").write_bytes(certificate.public_bytes(pem))
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "broker.key").write_bytes(secret)


@pytest.fixture
def login(tmp_path):
    """Runs the sample config as it ships, and gives a user's Broker for it."""
    write_certificate(tmp_path / "certs")
    homes = [("home", "ann"), ("c" * 32, "ann"), ("other", "bob")]
    cohorts = [Cohort(cohort, identity("coordinator").card, [identity(name).card]) for cohort, name in homes]
    (tmp_path / "edged.acl").write_text(mosquitto_acl(cohorts, "coordinator"))
    (tmp_path / "edged.passwd").write_text("coordinator:pass coordinator\nann:pass ann\nbob:pass bob\n")
    subprocess.run([need("mosquitto_passwd"), "-U", tmp_path / "edged.passwd"], check=True)

    def broker_for(user, **changes):
        (tmp_path / user).write_bytes(f"pass {user}\r\n".encode())
        options = {"password_file": tmp_path / user, "ca_file": tmp_path / "certs" / "broker.crt"} | changes
        return Broker(options.pop("url", server.url).format(port=server.port), **options)

    with Mosquitto(tmp_path, secured=True) as server:
        yield broker_for


async def test_under_the_sample_config_each_user_writes_and_reads_only_its_own_topics(login):
    largest = bytes(framing.MAX_PACKET_BYTES)
    async with connect(login("coordinator"), "coordinator") as boss, connect(login("ann"), "ann") as ann:
        await boss.subscribe("ppvf/v1/+/here/+", "ppvf/v1/+/up/+")
        await ann.subscribe("#")
        forbidden = [
            Packet("ppvf/v1/home/up/bob", b"x"),
            Packet("ppvf/v1/home/down/call", b"x"),
            Packet("ppvf/v1/other/up/ann", b"x"),
        ]
        allowed = [Packet("ppvf/v1/home/here/ann", b"here"), Packet(f"ppvf/v1/{'c' * 32}/up/ann", largest)]
        await ann.send(forbidden + allowed)
        assert [await boss.receive(30), await boss.receive(30)] == allowed
        await boss.send([Packet("ppvf/v1/other/down/model/0", b"x"), Packet("ppvf/v1/home/down/model/0", largest)])
        assert await ann.receive(30) == Packet("ppvf/v1/home/down/model/0", largest)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"username": "bob"}, "Not authorized"),
        ({"password_file": None}, "Not authorized"),
        ({"ca_file": None}, "certificate verify failed"),
        ({"url": "mqtts://localhost:{port}"}, "Hostname mismatch"),
        ({"url": "mqtt://127.0.0.1:{port}", "ca_file": None}, "no connection"),
    ],
)
async def test_a_wrong_login_or_certificate_is_one_line_with_the_cause(login, changes, cause):
    with pytest.raises(UserError, match=cause):
        async with asyncio.timeout(20), connect(login("ann", **changes), "ann"):
            pass


@pytest.mark.parametrize(
    "url",
    ["", "localhost:1883", "http://localhost", "mqtt://", "mqtt://h:port", "mqtt://h:0", "mqtt://h/x", "mqtt://a..b"],
)
def test_a_bad_url_is_refused_with_the_right_form(url):
    with pytest.raises(UserError, match="mqtt://HOST:PORT"):
        Broker(url)


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(UserError, match="must not hold credentials") as refusal:
        Broker("mqtt://ann:hunter2@localhost")
    assert "hunter2" not in str(refusal.value)


async def test_a_broker_that_is_down_is_named():
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(UserError, match=f"{url}.*refused"):
        async with connect(Broker(url), "ann"):
            pass


@pytest.fixture
async def fake_broker():
    """Starts a server that says the given bytes and then only listens. The event is set when its client hangs up."""
    servers = []

    async def start(reply, later=None):
        greeted, hung_up = asyncio.Event(), asyncio.Event()

        async def serve(reader, writer):
            await reader.read(1)
            writer.write(reply)
            greeted.set()
            for awaited, answer in (later or {}).items():
                await reader.readuntil(awaited)
                writer.write(answer)
            await asyncio.gather(reader.read(), return_exceptions=True)
            writer.close()
            hung_up.set()

        servers.append(await asyncio.start_server(serve, "127.0.0.1", 0))
        return Broker(f"mqtt://127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"), greeted, hung_up

    yield start
    for server in servers:
        server.close()


@pytest.mark.parametrize("reply", [b"", CONNACK])
async def test_cancelling_closes_the_socket_of_a_broker_that_has_gone_silent(fake_broker, reply):
    broker, greeted, hung_up = await fake_broker(reply)

    async def talk():
        async with connect(broker, "ann") as link:
            await link.send([Packet("topic", b"never acknowledged")])

    task = asyncio.create_task(talk())
    await greeted.wait()
    await asyncio.sleep(0.05)
    task.cancel()
    await asyncio.wait_for(hung_up.wait(), 20)
    await asyncio.wait([task])
    assert task.cancelled()


async def test_a_packet_announced_as_huge_ends_the_connection_unread(fake_broker):
    broker, _, hung_up = await fake_broker(CONNACK + b"\x30\xff\xff\xff\x7f")
    with pytest.raises(UserError, match="no connection"):
        async with connect(broker, "ann") as link:
            await link.receive(20)
    await hung_up.wait()


async def test_a_refused_subscription_is_an_error(fake_broker):
    broker, _, hung_up = await fake_broker(CONNACK, {b"topic": b"\x90\x03\x00\x01\x80"})
    with pytest.raises(UserError, match="subscription refused"):
        async with connect(broker, "ann") as link:
            await link.subscribe("topic")
    await hung_up.wait()


async def test_an_oversized_payload_is_cut_short_as_it_arrives(tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path, extra="max_packet_size 2000000") as server:
        async with connect(Broker(server.url), "ann") as link:
            await link.subscribe("#")
            await link.send([Packet("topic", bytes(1_000_000))])
            assert len((await link.receive(30)).payload) == framing.MAX_PACKET_BYTES + 1


async def test_sending_ends_at_once_when_the_broker_dies(mosquitto):
    with pytest.raises(UserError, match="no connection"):
        async with asyncio.timeout(20), connect(Broker(mosquitto.url), "ann") as link:
            mosquitto.kill()
            await link.send([Packet("topic", b"lost")])
