"""Cache hits a second under wrk: edged beside one nginx proxy_cache worker, in alternating rounds of the same run."""

import asyncio
import os
import re
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import aiohttp
import click

from edged.errors import UserError
from tests.rigs.daemons import launched
from tests.rigs.link import media_playlist
from tests.rigs.nginx import program, running_nginx

SEGMENTS = {"2 MB": ("large.ts", 2_000_000), "4 KB": ("small.ts", 4000)}


def requests_per_second(url: str, seconds: int, connections: int) -> float:
    command = [program("wrk"), "-t1", f"-c{connections}", f"-d{seconds}s", url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or "Socket errors" in report:
        raise UserError(f"wrk saw errors: {report}")
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", report)[0])


async def _read(url: str) -> bytes:
    async with aiohttp.request("GET", url, raise_for_status=True) as answer:
        return await answer.read()


async def measure(folder: Path, seconds: int, rounds: int, connections: int) -> None:
    files = {name: os.urandom(size) for name, size in SEGMENTS.values()}
    for name, data in (files | {"top.m3u8": media_playlist(files)}).items():
        (folder / name).write_bytes(data)
    with ExitStack() as servers, ExitStack() as until_warm:
        origin = until_warm.enter_context(running_nginx(folder / "origin", f'root "{folder}";'))
        caching = f"location / {{ proxy_pass {origin}; proxy_cache videos; proxy_cache_valid 1d; }}"
        peer = servers.enter_context(
            running_nginx(folder / "peer", caching, "proxy_cache_path cache keys_zone=videos:1m;")
        )
        (folder / "catalog.csv").write_text(f"id,url\nvideo,{origin}/top.m3u8\n")
        flags = ("--catalog", folder / "catalog.csv", "--state-dir", folder / "state", "--policy", "lru")
        async with launched(*flags) as daemon:
            edge = await daemon.ready()
            paths = [line for line in (await _read(f"{edge}/v/video")).decode().split() if line.startswith("/")]
            urls = {name: (edge + path, f"{peer}/{name}") for name, path in zip(files, paths, strict=True)}
            for name, pair in urls.items():
                if [await _read(url) for url in pair] != [files[name]] * 2:
                    raise UserError("a cache sent wrong bytes")
            until_warm.close()  # with the origin gone, every answer is a hit
            for label, (name, _) in SEGMENTS.items():
                runs = [[requests_per_second(url, seconds, connections) for url in urls[name]] for _ in range(rounds)]
                ours, theirs = map(statistics.median, zip(*runs, strict=True))
                ratios = ", ".join(f"{first / second:.2f}" for first, second in runs)
                print(f"{label}: edged {ours:,.0f}/s, nginx {theirs:,.0f}/s, ratio {ours / theirs:.2f} ({ratios})")


@click.command(help=__doc__)
@click.option("--seconds", default=4, show_default=True, help="Of each run of wrk.")
@click.option("--rounds", default=3, show_default=True)
@click.option("--connections", default=32, show_default=True)
def main(seconds: int, rounds: int, connections: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), seconds, rounds, connections))


if __name__ == "__main__":
    main()
