import click

from edged.errors import require_extra
from edged.units import Duration


@click.command("demo")
@click.option(
    "--duration",
    type=Duration.parse,
    metavar="SECONDS",
    help="Stop so long after everything is up, with status 0 only if all of it worked.  [default: run until Ctrl-C]",
)
def command(duration: float | None) -> None:
    """Run a mock PeerTube site, three federating edges, a circle of five and the dashboard, on loopback."""
    require_extra("demo", "streamlit", "amqtt", "imageio_ffmpeg")
    from edged.demo.run import run_demo

    run_demo(duration)
