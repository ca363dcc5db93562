import asyncio
from pathlib import Path

import click

from edged.commands._config_options import config_option, proxy_option, state_dir_option

COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red", "skip": None}


@click.command("doctor")
@config_option
@click.option("--source", "sources", metavar="URL", multiple=True, help="Check this site or feed.")
@click.option("--catalog", metavar="FILE_OR_URL", help="Check this list of videos.")
@proxy_option
@state_dir_option
def command(config_file: Path | None, sources: tuple[str, ...], **flags: str | None) -> int:
    """Check the config, sources, origins, disk, clock, keys and broker, and say how to fix what is wrong."""
    from edged.commands._enrolment import find_config
    from edged.doctor.examination import examine
    from edged.parsing.text import tidy

    if not sources and not flags["catalog"]:
        config_file = find_config(config_file, flags["state_dir"])

    async def report() -> int:
        failed, last_fix = False, ""
        async for finding in examine(config_file, {**flags, "source": list(sources) or None}):
            grade = click.style(f"{finding.grade:<4}", COLOURS[finding.grade])
            click.echo(f"{grade}  {finding.part:<7}  {tidy(finding.found)}")
            if finding.fix:
                click.echo(f"{'Fix:':>13}  {'As above.' if finding.fix == last_fix else tidy(finding.fix)}")
            last_fix = finding.fix
            failed |= finding.grade == "FAIL"
        return int(failed)

    return asyncio.run(report())
