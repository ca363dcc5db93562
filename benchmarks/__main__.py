"""Runs the benchmarks one after another, each in a process of its own."""

import subprocess
import sys

import click

BENCHMARKS = (
    *("decision", "replay", "reading", "sync"),
    *("hits", "first_frame", "download", "seeks", "sampling", "wire", "circle"),
    *("footprint", "largest", "latency", "federation", "library", "dashboard"),
    *("crash", "soak"),
)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(BENCHMARKS))
def main(names: tuple[str, ...]) -> None:
    failed = []
    for name in names or BENCHMARKS:
        click.echo(f"\n== {name}")
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        raise click.ClickException(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
