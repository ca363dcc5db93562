"""What `edged install` plans, refuses and moves, in a scratch root. household.py carries out the other steps."""

import errno
import os
import shutil
from ipaddress import IPv4Address

import pytest

from edged.errors import UserError
from edged.install import places, state_dir, units
from edged.install.addresses import first_listen, library_url
from edged.install.plan import InstallFlags, plan_install
from tests.support.live_edge import Bench

SITE = "https://a-peertube.example"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    for name in ("CONFIG", "STATE", "UNITS", "COMMANDS", "SYSUSERS"):
        place = tmp_path / getattr(places, name).relative_to("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        monkeypatch.setattr(places, name, place)
    monkeypatch.setattr(places, "HIDDEN", (str(tmp_path / "home"),))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("SUDO_USER", raising=False)
    for name in ("home", "usb"):
        (tmp_path / name).mkdir()
    return tmp_path


def plan(*sources, **flags):
    config, steps = plan_install(InstallFlags(sources, **flags))
    return config, "\n".join(step.text for step in steps)


async def leave_state(folder, config_file=None, **keys):
    async with Bench(folder).open(**keys) as edge:
        edge.health.config_file = config_file and str(config_file)


@pytest.mark.parametrize(
    "written",
    [
        'source = "https://old.example"',
        'source = ["https://old.example"]  # mine',
        'source = [{url = "https://old.example", max_height = 480}]',
        '[[source]]\r\nurl = "https://old.example"\r\n[privacy]\r\nprefetch = 4',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_source_is_added_once_however_the_config_lists_them(written, encoding):
    places.CONFIG.write_text(f'state_dir = "{places.STATE}"\n{written}', encoding)
    before, steps = plan("https://old.example/")
    assert f"Write {places.CONFIG}" not in steps
    after, _ = plan(SITE, SITE, cache_size="3GB")
    assert (after.source[0], after.source[1].url, len(after.source)) == (before.source[0], SITE, 2)
    assert after.cache_size == 3_000_000_000


async def test_a_trials_config_comes_along_with_the_files_that_it_names(root):
    (root / "home/key.txt").write_text("Authorization: Bearer x")
    (root / "home/mine.toml").write_text(f'state_dir = "s"\n[[source]]\nurl = "{SITE}"\nheaders_file = "key.txt"')
    await leave_state(root / "home/s", root / "home/mine.toml")
    config, steps = plan(take_over=root / "home/s")
    assert (config.state_dir, config.cache_size) == (places.STATE, 600)
    assert config.source[0].headers_file == places.CONFIG.with_name("key.txt")
    assert f"Copy {root}/home/key.txt to" in steps
    assert f"Move the state in {root}/home/s" in steps


async def test_the_proxy_of_a_trial_or_a_flag_is_in_the_config_before_anything_starts(root):
    await leave_state(root / "home/.local/state/edged", proxy="socks5h://127.0.0.1:1")
    assert plan(SITE)[0].source[0].proxy == "socks5h://127.0.0.1:1"
    assert plan(SITE, proxy="http://127.0.0.1:2")[0].source[0].proxy == "http://127.0.0.1:2"


async def test_a_state_that_the_old_units_kept_on_the_card_goes_where_the_config_says(root):
    await leave_state(places.STATE)
    await leave_state(root / "home/.local/state/edged")
    places.CONFIG.write_text(f'source = "{SITE}"\nstate_dir = "{root}/usb/edged"')
    assert places.state_in_use(root / "usb/edged") == places.STATE
    assert f"Move the state in {places.STATE}" in plan()[1]
    await leave_state(root / "usb/edged")
    assert f"The one in {places.STATE} is left as it is" in plan()[1]
    with pytest.raises(UserError, match="cannot be merged"):
        plan(take_over=root / "home/.local/state/edged")


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


@pytest.fixture
def move(monkeypatch):
    """Within the scratch root, and with no change of owner."""
    monkeypatch.setattr(state_dir, "_hand_over", lambda folder: None)

    def carry_out(origin, folder):
        folder.mkdir(exist_ok=True)
        state_dir.move_step(origin, folder).act()

    return carry_out


@pytest.mark.parametrize("target", ["var/lib/edged", "usb/edged"])
async def test_a_trial_that_ran_among_the_owners_files_moves_without_them(root, move, target):
    await leave_state(root / "usb")
    put(root / "usb", f"media/{'a' * 32}.data", "media/unfinished/b.batch", "federation/peers/c.json")
    state, owners = files_in(root / "usb"), ("photos/a.jpg", "media/wedding.mp4", "sources/main.c", "list.csv")
    put(root / "usb", *owners)
    assert "Other files stay" in plan(SITE, take_over=root / "usb", state_dir=root / target)[1]
    (root / "usb").chmod(0o755)
    move(root / "usb", root / target)
    assert (root / "usb").stat().st_mode & 0o777 == 0o755
    assert files_in(root / target) == state
    assert {name for name in files_in(root / "usb") if not name.startswith("edged/")} == set(owners)


async def test_a_folder_with_the_owners_files_is_not_given_to_the_service(root):
    put(root / "usb", "media/wedding.mp4")
    with pytest.raises(UserError, match=r"other files, such as .*wedding"):
        plan(SITE, state_dir=root / "usb")
    await leave_state(root / "usb")
    with pytest.raises(UserError, match=f"--state-dir {root}/usb/edged --take-over {root}/usb$"):
        plan(SITE, state_dir=root / "usb")


async def test_a_state_behind_a_link_leaves_no_history_behind(root, move):
    await leave_state(root / "usb/trial")
    (root / "home/state").symlink_to(root / "usb/trial")
    move(root / "home/state", places.STATE)
    assert not files_in(root / "usb")


async def test_the_config_follows_a_brokers_password_to_the_second_disk(root):
    await leave_state(places.STATE)
    put(places.STATE, "federation/circle-password")
    circle = (
        f'broker = "mqtt://127.0.0.1:1"\nusername = "a"\npassword_file = "{places.STATE}/federation/circle-password"'
    )
    places.CONFIG.write_text(f'source = "{SITE}"\n[circle]\n{circle}')
    config, _ = plan(state_dir=root / "usb/edged")
    assert config.circle.password_file == root / "usb/edged/federation/circle-password"


async def test_a_key_is_not_moved_onto_itself_through_a_link(root):
    await leave_state(places.STATE)
    put(places.STATE, "federation/key.json")
    (root / "usb/federation").symlink_to(places.STATE / "federation")
    with pytest.raises(UserError, match="a folder of its own"):
        state_dir.move_step(places.STATE, root / "usb")


async def test_a_move_that_a_full_disk_cut_short_loses_nothing_and_can_be_repeated(root, move, monkeypatch):
    await leave_state(places.STATE)
    put(places.STATE, "log.db-wal", f"media/{'a' * 32}.data")
    state = files_in(places.STATE)

    def fill(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfileobj", fill)
        with pytest.raises(UserError, match=r"No space left on device\. The state is whole"):
            move(places.STATE, root / "usb")
    assert files_in(places.STATE) == state
    assert "Move the state" in plan(SITE, state_dir=root / "usb")[1]
    (places.STATE / "log.db-wal").unlink()  # the edge has run in the meantime
    state = files_in(places.STATE)
    move(places.STATE, root / "usb")
    assert (files_in(root / "usb"), places.STATE.exists()) == (state, False)


def test_a_disk_that_is_not_mounted_gets_no_second_state(root):
    places.drop_in(places.DAEMON).parent.mkdir(parents=True)
    places.drop_in(places.DAEMON).write_text(units.drop_ins(root / "usb/edged")[places.DAEMON])
    places.CONFIG.write_text(f'source = "{SITE}"\nstate_dir = "{root}/usb/edged"')
    with pytest.raises(UserError, match="is its disk mounted"):
        plan()


@pytest.mark.parametrize(
    ("sources", "flags", "cause"),
    [
        ((), {}, "name the site that you watch"),
        (("a-peertube.example",), {}, "starts with https://"),
        ((SITE,), {"listen": "8080"}, "not an address"),
        ((SITE,), {"cache_size": "lots"}, "not a size"),
        ((SITE,), {"state_dir": "home/edged"}, "cannot see"),
        ((SITE,), {"state_dir": "absent/edged"}, "is its disk mounted"),
        ((SITE,), {"state_dir": "etc"}, "holds other files"),
        ((SITE,), {"state_dir": 'usb/a"\nUser=root'}, "plainer name"),
        ((SITE,), {"take_over": "usb"}, "nothing to take over"),
    ],
)
def test_bad_input_is_refused_before_anything_changes(root, sources, flags, cause):
    folders = {key: root / flags[key] for key in ("state_dir", "take_over") if key in flags}
    before = list(os.walk(root))
    with pytest.raises(UserError, match=cause):
        plan(*sources, **flags | folders)
    assert list(os.walk(root)) == before


def test_a_dashboard_that_the_owner_has_turned_off_stays_off():
    assert units.units_to_run() == [places.DAEMON, places.DASHBOARD]
    (places.UNITS / "multi-user.target.wants").mkdir(parents=True)
    (places.UNITS / "multi-user.target.wants" / places.DAEMON).symlink_to(places.UNITS / places.DAEMON)
    (places.UNITS / places.DASHBOARD).touch()
    assert units.units_to_run() == [places.DAEMON]


def test_a_new_service_is_open_to_the_home_but_never_to_the_internet():
    home, public = IPv4Address("192.168.1.9"), IPv4Address("93.184.216.34")
    assert (first_listen([home]), first_listen([home, public])) == ("0.0.0.0:8080", None)
    assert library_url("http://0.0.0.0:8080/", [home]) == "http://192.168.1.9:8080/"
