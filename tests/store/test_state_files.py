import re
from pathlib import Path

from edged.install.own_files import other_files, own_files
from edged.state_files import STATE_FILES
from edged.store.forget import forget
from tests.store.freeze import live

MANUAL = Path(__file__).parents[2] / "docs/reference/operating.md"


def test_the_manual_has_the_same_table():
    section = MANUAL.read_text().partition("## The state directory")[2].partition("\n## ")[0]
    rows = re.findall(r"(?m)^\| `(\S+)` \| (.*?) \| (\w+) \|", section)
    assert rows == [
        (file.name + "/" * bool(file.inside), file.holds[0].upper() + file.holds[1:], file.forget)
        for file in STATE_FILES
    ]


async def test_a_lived_in_state_has_only_files_of_the_table_and_forget_goes_by_it(tmp_path):
    state = tmp_path / "state"
    await live(state, "ppvf")
    (state / "before-upgrade").mkdir()
    (state / "before-upgrade/log.db").touch()
    before = {path.name for path in state.iterdir()}
    assert len(before) > 10
    assert before <= {file.name for file in STATE_FILES}
    assert list(other_files(state)) == []
    assert sorted(own_files(state)) == sorted(path for path in state.rglob("*") if path.is_file())
    forget(state, keep_cache=False)
    erased = {file.name for file in STATE_FILES if file.forget == "erases"}
    assert {path.name for path in state.iterdir()} == before - erased
