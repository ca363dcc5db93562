"""A provider that could repeat the daemon's draws would know every decoy."""

import asyncio

import aiohttp

from tests.rigs.daemons import GeneratedOrigin, launched, write_config
from tests.rigs.players import catalog_sizes


async def first_batch(folder):
    async with (
        GeneratedOrigin(catalog_sizes(2000, 100, 200)) as origin,
        launched("--config", write_config(folder, origin)) as daemon,
    ):
        async with aiohttp.request("GET", f"{await daemon.ready()}/v/video-000007") as response:
            await response.read()
        while (await daemon.metrics())["edged_batches"]:
            await asyncio.sleep(0.02)
        return set(origin.asked)


async def test_two_daemons_that_start_alike_draw_different_decoys(tmp_path):
    one, other = await asyncio.gather(first_batch(tmp_path / "one"), first_batch(tmp_path / "other"))
    assert len(one) == len(other) == 5
    assert one != other
