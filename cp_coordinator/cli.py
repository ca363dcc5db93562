"""The `cp-coordinator` command."""

import asyncio
import logging
from pathlib import Path

import click

from cp_coordinator.server import Server, ServerOptions
from cp_coordinator.state import CoordinatorState
from edged.core.model import LONGEST_SPAN
from edged.core.policies import build_learner
from edged.core.settings import POLICIES, Settings
from edged.errors import UserError, run_command
from edged.federation import files
from edged.federation.coordinator import Timing
from edged.federation.keys import Card, Cohort
from edged.federation.link import Broker
from edged.units import Duration

_FILE = click.Path(dir_okay=False, path_type=Path)

state_option = click.option(
    "--state-dir",
    "state",
    type=click.Path(file_okay=False, path_type=Path),
    default="~/.local/state/cp-coordinator",
    show_default=True,
    callback=lambda _context, _option, path: CoordinatorState(path.expanduser()),
    help="Where the key, the cohorts and the models are kept.",
)
cohort_option = click.option("--cohort", default="main", show_default=True, metavar="NAME", help="The cohort's name.")
output_option = click.option("--output", type=_FILE, help="Also write the cohort file here, to hand to its edges.")


def duration(written: str) -> float:
    seconds = Duration.parse(written)
    if not 0.1 <= seconds <= LONGEST_SPAN:
        raise ValueError(f"{written!r} is not between 0.1s and 366d")
    return float(seconds)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="edged")
def cli() -> None:
    """Lets cohorts of edges learn together what is worth caching."""


@cli.command()
@state_option
def init(state: CoordinatorState) -> None:
    """Make the coordinator's key, if it has none, and show its fingerprint."""
    click.echo(f"Fingerprint: {state.init().fingerprint}")


@cli.command()
@click.argument("cards", nargs=-1, required=True)
@cohort_option
@output_option
@state_option
def enroll(cards: tuple[str, ...], cohort: str, output: Path | None, state: CoordinatorState) -> None:
    """Add edges to a cohort. Each of CARDS is the card that `edged init` printed, or a file that holds it."""
    parsed = [card for text in cards for card in _read_cards(text)]
    _hand_out(state, state.enroll(cohort, parsed), output)


def _read_cards(text: str) -> list[Card]:
    if text.lstrip().startswith("edged1:"):
        return [Card.parse(text)]
    cards = [Card.parse(word) for word in files.read_text(Path(text)).split() if word.startswith("edged1:")]
    if not cards:
        raise UserError(f"{text} holds no card: it is the line starting 'edged1:' that `edged init` prints")
    return cards


@cli.command()
@click.argument("edge")
@cohort_option
@output_option
@state_option
def revoke(edge: str, cohort: str, output: Path | None, state: CoordinatorState) -> None:
    """Take EDGE out of its cohort. A running coordinator follows within a second."""
    _hand_out(state, state.revoke(cohort, edge), output)


def _hand_out(state: CoordinatorState, cohort: Cohort, output: Path | None) -> None:
    path = state.cohort_file(cohort.name)
    if output:
        output.write_bytes(path.read_bytes())
    for card in cohort.coordinator, *cohort.members:
        click.echo(f"{card.fingerprint}  {card.name}")
    click.echo(f"Give {output or path} to every edge of cohort {cohort.name}, for `edged join`.")


@cli.command()
@click.option("--broker", required=True, metavar="URL", help="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")
@click.option("--catalog", required=True, metavar="FILE_OR_URL", help="The videos that the model covers.")
@click.option("--policy", type=click.Choice(POLICIES), default=Settings.policy, show_default=True, help="The edges'.")
@click.option("--window", type=duration, help="A fixed time between windows, such as 6h.  [default: the model's]")
@click.option("--patience", type=duration, default="2m", show_default=True, help="How long to wait for vectors.")
@click.option("--refresh", type=duration, default="1h", show_default=True, help="How often to read the catalog.")
@click.option("--username", help="For the broker.  [default: coordinator]")
@click.option("--password-file", type=_FILE, help="Holds the broker's password.")
@click.option("--ca-file", type=_FILE, help="Certificates to trust in place of the system's.")
@state_option
def serve(
    broker: str,
    catalog: str,
    policy: str,
    window: float | None,
    patience: float,
    refresh: float,
    username: str | None,
    password_file: Path | None,
    ca_file: Path | None,
    state: CoordinatorState,
) -> None:
    """Run the rounds of every cohort."""
    learner = build_learner(Settings(policy))
    if learner is None:
        raise UserError(f"the policy {policy} does not federate")
    login = Broker(broker, username=username, password_file=password_file, ca_file=ca_file)
    server = Server(state, ServerOptions(login, catalog, refresh, learner, Timing(window, patience)))
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    with state.serving():
        asyncio.run(server.run())


def main() -> None:
    run_command(cli, "cp-coordinator")
