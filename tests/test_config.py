import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.config import MAX_BYTES, config_keys, load_config
from edged.core.settings import Settings
from edged.errors import UserError
from edged.units import Address, Duration, Size

SAMPLE = 'cache_size = "1.5GiB"\ncatalog = "vidéos.csv"\n[log]\nkeep = "7 days"\n[privacy]\nprefetch = 2\n'


def load(tmp_path, text, **flags):
    path = tmp_path / "edged.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path, **flags)


def test_the_defaults_are_private_and_are_those_of_replay():
    config = load_config()
    assert config.listen.host == config.dashboard.listen.host == "127.0.0.1"
    assert not config.log.name_clients
    assert config.settings == Settings(policy="ppvf-plus")


def test_flags_win_over_the_file_and_leave_the_rest_of_it(tmp_path):
    config = load(tmp_path, SAMPLE, cache_size="20GB", listen=None)
    assert (config.cache_size, config.log.keep, config.settings.prefetch) == (20 * 10**9, 7 * 86400, 2)


def test_a_path_in_the_file_starts_from_its_folder_and_a_flag_from_here(tmp_path):
    config = load(tmp_path, SAMPLE, state_dir="state")
    assert (config.catalog, config.state_dir) == (str(tmp_path / "vidéos.csv"), Path("state"))
    assert load(tmp_path, 'catalog = "https://example.org//a?b=c"').catalog == "https://example.org//a?b=c"


def test_the_state_directory_of_a_systemd_unit_is_the_default(monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/edged:/var/lib/other")
    assert load_config().state_dir == Path("/var/lib/edged")


@pytest.mark.parametrize(
    "data", [codecs.BOM_UTF8 + SAMPLE.encode(), SAMPLE.encode("utf-16"), SAMPLE.replace("\n", "\r\n").encode()]
)
def test_a_file_saved_on_windows_reads_the_same(tmp_path, data):
    assert load(tmp_path, data) == load(tmp_path, SAMPLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('cach_size = "1GB"', "unknown key 'cach_size': did you mean cache_size?"),
        ("[log]\nkep = 3", "unknown key 'log.kep': did you mean keep?"),
        ('[log]\ncache_size = "1GB"', "did you mean cache_size above the first [table]?"),
        ("prefetch = 3", "did you mean prefetch under [privacy]?"),
        ('[dashboard]\nlisen = "a:1"', "did you mean listen?"),
        ('[fedration]\nbroker = "x"', "unknown key 'fedration': did you mean federation?"),
        ("zzz = 1", "docs/reference/configuration.md lists the keys"),
        ('cache_size = "1,5GB"', "cache_size: '1,5GB' is not a size"),
        ("cache_size = true", "cache_size: True is not a size"),
        ("listen = 8080", "listen: 8080 is not an address"),
        ('[privacy]\nprefetch = "4"', "privacy.prefetch: expected a whole number, got text"),
        ("[privacy]\nbudget = nan", "budget is nan"),
        ('[origin]\nwhen_spent = "never"', "origin.when_spent: it cannot be 'never'"),
        ("[origin]\nrate_limit = 0", "origin.rate_limit: it must be at least"),
        ('[metrics]\nallow = ["lan"]', "metrics.allow: 'lan' is not an address"),
        ("[federation]\nmin_roster = 1", "federation.min_roster: expected a whole number >= 2"),
        ('policy = "best"', "unknown policy 'best'"),
        ('state_dir = ""', "state_dir: '' is not a path"),
        ('policy =\u00a0"lru"', "no-break spaces"),
        ("log = 3", "log: expected a table"),
        ("\ncache_size = 20GB", "line 2"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="nested"),
        pytest.param("#" * (MAX_BYTES + 1), "larger than the limit", id="large"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(tmp_path, text, message):
    with pytest.raises(UserError) as caught:
        load(tmp_path, text)
    assert message in str(caught.value)
    assert "edged.toml" in str(caught.value)
    assert "\n" not in str(caught.value)


@given(
    st.sampled_from(list(config_keys())),
    st.one_of(st.text(), st.integers(), st.floats(), st.booleans(), st.lists(st.text()), st.dates(), st.just({})),
)
def test_any_value_of_any_key_is_taken_or_refused_in_words(key, value):
    table, _, name = key.rpartition(".")
    try:
        config = load_config(**({table: {name: value}} if table else {name: value}))
    except UserError as error:
        assert str(error)
    else:
        assert config.settings.policy


@pytest.mark.parametrize(
    ("kind", "written", "value"),
    [
        (Size, "20GB", 20_000_000_000),
        (Size, " 1.5 mib ", 1_572_864),
        (Size, 4096, 4096),
        (Duration, "90d", 7_776_000),
        (Duration, "10 minutes", 600),
        (Duration, 0.5, 0.5),
    ],
)
def test_amounts_are_read_as_people_write_them(kind, written, value):
    assert kind.parse(written) == value


def test_an_ipv6_address_keeps_its_brackets_only_in_urls():
    address = Address.parse("[::1]:0")
    assert (address.host, address.port, address.with_port(80)) == ("::1", 0, "[::1]:80")


@pytest.mark.parametrize(
    "text", ['source = "https://a.example"', 'source = ["https://a.example"]', '[[source]]\nurl = "https://a.example"']
)
def test_a_source_is_an_address_or_a_table(tmp_path, text):
    (tmp_path / "e.toml").write_text(text)
    assert [(s.name, s.url) for s in load_config(tmp_path / "e.toml").source] == [("a.example", "https://a.example")]


def test_a_misspelt_key_of_a_source_is_named():
    with pytest.raises(UserError, match="did you mean max_videos"):
        load_config(source=[{"url": "https://a.example", "max_video": 5}])
