import numpy as np
import pytest

from edged.core.settings import Settings
from edged.daemon.status import summarise
from edged.errors import UserError
from edged.replay.driver import ReplayOptions, replay
from edged.replay.readers.trace import TraceOptions, read_traces
from edged.replay.state import write_states
from tests.support.live_edge import START, Bench, query

EDGES = ("../up", "hall", "roof")


@pytest.fixture(scope="module", params=["ppvf-plus", "ppvf"])
def result(request, tmp_path_factory):
    rng, path = np.random.default_rng(5), tmp_path_factory.mktemp("trace") / "trace.csv"
    rows = (f"{START + 600 * n},film-{n if n < 40 else rng.zipf(1.3) % 40:03},{EDGES[n % 3]}" for n in range(600))
    path.write_text("\n".join(["time,video,edge", *rows]))
    return replay(read_traces([path], TraceOptions()), options=ReplayOptions(Settings(request.param), "5"))


def test_each_edge_is_left_with_its_own_log_and_ledger(result, tmp_path):
    view, folders = result.provider, write_states(result, [], tmp_path)
    assert [folder.parent for folder in folders] == [tmp_path] * 3
    for number, folder in enumerate(folders):
        summary, own = summarise(folder), result.trace.edges == number
        assert (summary.state, summary.total["requests"]) == ("replay", own.sum())
        assert summary.total["hits"] == result.hits[own].sum()
        assert summary.total["charged"] == summary.budgets.lifetime * 1e6 == result.edges[number].ledger.lifetime.sum()
        assert summary.rounds.done == len(view.sums)
        assert summary.rounds.exact == (result.options.settings.policy == "ppvf")
        sent = view.edges[view.batches] == number
        members = [(view.video_ids[slot], real) for slot, real in zip(view.videos[sent], view.real[sent], strict=True)]
        assert query(folder, "SELECT video, real FROM members ORDER BY batch, position") == members


async def test_a_daemon_carries_on_where_the_replay_ended(result, tmp_path):
    bench, edge = Bench(write_states(result, [], tmp_path)[1]), result.edges[1]
    bench.now, slots = result.trace.times.item(-1), np.arange(40)
    async with bench.open(policy=result.options.settings.policy) as live:
        assert live.core.ledger.spent.tolist() == edge.ledger.spent.tolist()
        assert live.core.utility(slots, bench.now) == pytest.approx(edge.utility(slots, bench.now), rel=1e-6)


async def test_a_replay_replaces_an_earlier_one_but_never_a_live_edge(result, tmp_path):
    write_states(result, [], tmp_path)
    folder = write_states(result, [], tmp_path)[0]
    assert summarise(folder).total["requests"] == 200
    async with Bench(folder).open():
        pass
    for target in (tmp_path, folder):
        with pytest.raises(UserError, match="give replay a new --state-dir"):
            write_states(result, [], target)
