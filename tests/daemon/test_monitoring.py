from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from edged.config import load_config
from edged.daemon.service import serving
from tests.support.live_edge import Bench


async def ask(bench, path, headers=None, **keys):
    config = load_config(state_dir=bench.directory, listen="127.0.0.1:0", **keys)
    async with bench.open(policy="lru") as edge, serving(edge, config) as (_, address):
        await bench.watch(edge, 1, 1, 2)
        await edge.save()
        await bench.watch(edge, 2)
        async with aiohttp.request("GET", f"http://{address}{path}", headers=headers) as response:
            return response.status, await response.text()


async def test_metrics_count_what_is_written_and_what_is_not_yet_and_name_nobody(tmp_path):
    _, text = await ask(Bench(tmp_path), "/metrics")
    families = {family.name: family for family in text_string_to_metric_families(text)}
    assert {sample.labels["result"]: sample.value for sample in families["edged_views"].samples} == {
        "hit": 2,
        "miss": 2,
    }
    assert "film" not in text
    assert "192.0.2" not in text


@pytest.mark.parametrize(("path", "status"), [("/metrics", 403), ("/healthz", 200)])
async def test_only_the_allowed_networks_get_the_metrics(tmp_path, path, status):
    assert (await ask(Bench(tmp_path), path, metrics={"allow": ["192.0.2.0/24"]}))[0] == status


async def test_a_web_page_whose_name_points_at_the_edge_gets_no_metrics(tmp_path):
    status, text = await ask(Bench(tmp_path), "/metrics", {"Host": "rebound.example.org"})
    assert status >= 400
    assert "edged_views" not in text


async def test_the_manual_names_every_metric(tmp_path):
    _, text = await ask(Bench(tmp_path), "/metrics")
    names = [line.split()[2] for line in text.splitlines() if line.startswith("# TYPE edged_")]
    manual = (Path(__file__).parents[2] / "docs/reference/operating.md").read_text("utf-8")
    assert names
    assert [name for name in names if f"`{name}`" not in manual] == []
