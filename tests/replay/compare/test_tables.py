import pytest

from edged.replay.compare.results import Base, Comparison, TraceFacts
from edged.replay.compare.tables import cache_share
from edged.replay.driver import capacity_of


@pytest.mark.parametrize("videos", [1037, 3251, 12_611])
@pytest.mark.parametrize("share", ["0.1%", "0.3%", "1%", "10%", "25%", "100%"])
def test_a_cache_is_labelled_with_the_share_that_was_asked_for(videos, share):
    facts = TraceFacts([], 1, 1, videos, 1, 1)
    comparison = Comparison(trace=facts, seed=0, base=Base(1, 4, 15), ncf_unprotected=None, policies={}, points=[])
    assert cache_share(comparison, capacity_of(share, videos)) == share
