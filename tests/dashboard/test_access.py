"""Who gets in. Every server here listens on loopback; other names for it are only Host headers."""

import socket

import aiohttp
import pytest

from dashboard.server import read_password
from edged.commands.dashboard import command
from edged.errors import UserError, run_command
from edged.units import Address
from tests.rigs.dashboard import running_dashboard

PASSWORD = "corrèct horse & battery"
STREAM = "_stcore/stream"  # the WebSocket that carries every page's content


@pytest.fixture(scope="module")
def open_url(tmp_path_factory):
    with running_dashboard("--state-dir", tmp_path_factory.mktemp("state")) as url:
        yield url


@pytest.fixture(scope="module")
def locked_url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    (folder / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    (folder / "edged.toml").write_text('state_dir = "state"\n[dashboard]\npassword_file = "password"\n')
    with running_dashboard("--config", folder / "edged.toml") as url:
        yield url


@pytest.fixture
async def client():
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        yield session


async def statuses(client, url, **headers):
    """Of the page and of its WebSocket."""
    async with client.get(url, headers=headers) as page:
        try:
            async with client.ws_connect(url + STREAM, headers=headers):
                return page.status, 101
        except aiohttp.WSServerHandshakeError as refusal:
            return page.status, refusal.status


@pytest.mark.parametrize("address", ["0.0.0.0:8501", "[::]:8501", "192.0.2.1:8501", "127.0.0.1.example.org:8501"])
def test_any_address_but_loopback_needs_a_password(address):
    with pytest.raises(UserError, match="needs a password"):
        read_password(Address(address), None)


@pytest.mark.parametrize("address", ["127.0.0.1:8501", "localhost:8501", "[::1]:8501"])
def test_loopback_needs_no_password(address):
    assert read_password(Address(address), None) is None


@pytest.mark.parametrize("content", ["", "\n", "short\n", "two lines\nof password\n", "x" * 5000])
def test_an_unfit_password_is_refused(tmp_path, content):
    (tmp_path / "password").write_text(content)
    with pytest.raises(UserError, match="one line of 8 to 256 characters"):
        read_password(Address("0.0.0.0:8501"), tmp_path / "password")


def test_the_command_asks_for_the_password_before_it_listens(monkeypatch, tmp_path):
    served = []
    monkeypatch.setattr("dashboard.server.serve", lambda listen, password, *_: served.append((listen, password)))
    (tmp_path / "edged.toml").write_text('dashboard.listen = "0.0.0.0:8501"')
    (tmp_path / "password").write_text(PASSWORD)
    arguments = ["--config", str(tmp_path / "edged.toml")]
    with pytest.raises(UserError, match="needs a password"):
        command.main(arguments, standalone_mode=False)
    command.main([*arguments, "--password-file", str(tmp_path / "password")], standalone_mode=False)
    assert served == [("0.0.0.0:8501", PASSWORD)]


@pytest.fixture
def refusal(monkeypatch, capsys):
    """The one line with which the command refuses some flags."""

    def run(*flags):
        monkeypatch.setattr("sys.argv", ["edged", *map(str, flags)])
        with pytest.raises(SystemExit, match="1"):
            run_command(command, "edged")
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


def test_a_port_in_use_gets_one_line(tmp_path, refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = refusal("--state-dir", tmp_path, "--listen", address)
    assert line.startswith(f"edged: cannot listen on {address}: Address already in use;")


def test_a_path_with_no_replay_gets_one_line(tmp_path, refusal):
    assert "holds neither" in refusal("--listen", "127.0.0.1:0", "--replay", tmp_path)


async def test_its_own_page_gets_in(client, open_url):
    assert await statuses(client, open_url, Origin=open_url.rstrip("/")) == (200, 101)
    assert await statuses(client, open_url, Host="localhost:9000", Origin="http://localhost:9000") == (200, 101)


async def test_a_page_whose_name_was_rebound_to_loopback_does_not(client, open_url):
    assert await statuses(client, open_url, Host="rebound.example", Origin="http://rebound.example") == (403, 403)


async def test_a_page_from_another_port_does_not(client, open_url):
    assert await statuses(client, open_url, Origin="http://127.0.0.1:1") == (403, 403)


async def test_the_browser_is_told_to_load_nothing_from_elsewhere(client, open_url):
    async with client.get(open_url) as page:
        policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'self'")
    assert "http" not in policy and "*" not in policy


async def test_without_the_password_nothing_is_served(client, locked_url):
    assert await statuses(client, locked_url) == (401, 403)
    assert await statuses(client, locked_url, Cookie="edged_dashboard=made-up") == (401, 403)
    for form, status in (({"password": PASSWORD[:-1]}, 401), ({"password": "x" * 5000}, 413)):
        async with client.post(f"{locked_url}login", data=form) as answer:
            assert answer.status == status
    assert await statuses(client, locked_url) == (401, 403)


async def test_the_password_opens_it_under_any_name(client, locked_url):
    async with client.post(f"{locked_url}login", data={"password": PASSWORD}, allow_redirects=False) as answer:
        cookie = answer.cookies["edged_dashboard"]
    assert cookie["httponly"] and cookie["samesite"] == "strict"
    assert await statuses(client, locked_url, Host="pi.example:8501", Origin="http://pi.example:8501") == (200, 101)
    assert await statuses(client, locked_url, Origin="http://127.0.0.1:1") == (403, 403)
