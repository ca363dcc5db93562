import pytest

from edged.core.settings import Settings
from edged.replay.readers.cautions import few_scored, own_decoys, unfitted
from edged.sources.entry import Entry
from tests.support.traces import read, synthetic_csv


def test_one_stray_date_leaves_too_few_scored_and_the_advice_mends_it(tmp_path):
    content = synthetic_csv(requests=300)
    assert few_scored(read(tmp_path, content)) == []
    content += "1900000000,v1,u0,e0\n"
    (caution,) = few_scored(read(tmp_path, content))
    assert "1 of 301" in caution and "--warm-up 100 " in caution
    assert few_scored(read(tmp_path, content, warm_up="100")) == []


def test_a_lone_history_needs_a_catalog_for_its_decoys(tmp_path):
    lone, many = (read(tmp_path, synthetic_csv(requests=50, edges=edges)) for edges in (1, 3))
    catalog, usual = [Entry(f"other{number}") for number in range(100)], [Settings()]
    assert "only from the trace's own history" in own_decoys(lone, [], None, usual)[0]
    assert "mostly from" in own_decoys(lone, catalog[:2], None, usual)[0]
    assert own_decoys(lone, catalog, None, usual) == own_decoys(many, [], None, usual) == []
    assert own_decoys(lone, [], None, [Settings("lru")]) == []


@pytest.mark.parametrize(("days", "words"), [(1, "shorter than"), (3, "come before"), (9, None)])
def test_a_policy_that_is_scored_before_its_first_model_is_named(tmp_path, days, words):
    found = unfitted(read(tmp_path, synthetic_csv(days=days)), [Settings("ppvf"), Settings("lru")])
    assert [f"{words} the 48-hour window of ppvf" in caution for caution in found] == [True] * bool(words)
