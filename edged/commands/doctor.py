import asyncio
from pathlib import Path

import click

from edged.commands._config_options import config_option, state_dir_option

COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red", "skip": None}


@click.command("doctor")
@config_option
@click.option("--catalog", metavar="FILE_OR_URL", help="The videos that the edge may fetch.")
@state_dir_option
def command(config_file: Path | None, **flags: str | None) -> int:
    """Check the config, catalog, origin, disk, clock, keys and broker, and say how to fix what is wrong."""
    from edged.doctor import examine
    from edged.parsing.text import tidy

    async def report() -> int:
        failed = False
        async for part, finding in examine(config_file, flags):
            grade = click.style(f"{finding.grade:<4}", COLOURS[finding.grade])
            click.echo(f"{grade}  {part:<7}  {tidy(finding.found)}")
            if finding.fix:
                click.echo(f"{'Fix:':>13}  {tidy(finding.fix)}")
            failed |= finding.grade == "FAIL"
        return int(failed)

    return asyncio.run(report())
