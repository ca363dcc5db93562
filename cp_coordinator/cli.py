"""The `cp-coordinator` command."""

import asyncio
import logging
import os
from pathlib import Path

import click

from cp_coordinator.acl import mosquitto_acl
from cp_coordinator.server import Server, ServerOptions
from cp_coordinator.state import CoordinatorState
from edged.core.model import LONGEST_SPAN
from edged.core.policies import build_learner
from edged.core.settings import POLICIES, Settings
from edged.errors import UserError, run_command
from edged.federation import files
from edged.federation.coordination.coordinator import Timing
from edged.federation.keys import Card, Cohort, check_name
from edged.federation.link import Broker
from edged.federation.owner import as_owner
from edged.sources.config import SourceConfig, named
from edged.state_files import KEY_FILE
from edged.units import Duration

_FILE = click.Path(dir_okay=False, path_type=Path)

OWN_STATE, SERVICE_STATE = Path("~/.local/state/cp-coordinator"), Path("/var/lib/cp-coordinator")


def _find_state(folder: Path | None) -> CoordinatorState:
    """With no flag and no key of the user's own it is the service's, so that nobody is led to make a second key."""
    if folder is None:
        has_own = os.access(OWN_STATE.expanduser() / KEY_FILE, os.F_OK)
        folder = OWN_STATE if has_own or not SERVICE_STATE.is_dir() else SERVICE_STATE
    return CoordinatorState(folder.expanduser())


state_option = click.option(
    "--state-dir",
    "state",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    callback=lambda _context, _option, path: _find_state(path),
    help=f"Where the key, the cohorts and the models are kept.  [default: {OWN_STATE}, or the service's]",
)
cohort_option = click.option("--cohort", default="main", show_default=True, metavar="NAME", help="The cohort's name.")
output_option = click.option("--output", type=_FILE, help="Also write the cohort file here, to hand to its edges.")


def duration(written: str) -> float:
    try:
        seconds = Duration.parse(written)
    except ValueError as error:  # before 8.4, click would drop the message
        raise click.BadParameter(str(error)) from None
    if not 0.1 <= seconds <= LONGEST_SPAN:
        raise click.BadParameter(f"{written!r} is not between 0.1s and 366d")
    return float(seconds)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="edged")
def cli() -> None:
    """Lets cohorts of edges learn together what is worth caching."""


@cli.command()
@state_option
def init(state: CoordinatorState) -> None:
    """Make the coordinator's key, if it has none, and show its fingerprint."""
    with as_owner(state.folder):
        click.echo(f"Fingerprint: {state.init().fingerprint}")


@cli.command()
@click.argument("cards", nargs=-1, required=True)
@cohort_option
@output_option
@state_option
def enroll(cards: tuple[str, ...], cohort: str, output: Path | None, state: CoordinatorState) -> None:
    """Add edges to a cohort. Each of CARDS is the card that `edged init` printed, or a file that holds it."""
    parsed = [card for text in cards for card in _read_cards(text)]
    with as_owner(state.folder):
        enrolled = state.enroll(cohort, parsed)
    _hand_out(state, enrolled, output)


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
    with as_owner(state.folder):
        left = state.revoke(cohort, edge)
    _hand_out(state, left, output)


def _hand_out(state: CoordinatorState, cohort: Cohort, output: Path | None) -> None:
    path = state.cohort_file(cohort.name)
    if output:
        output.write_bytes(path.read_bytes())
    for card in cohort.coordinator, *cohort.edges:
        click.echo(f"{card.fingerprint}  {card.name}")
    click.echo(f"Cohort fingerprint: {cohort.fingerprint} ({len(cohort.edges)} edges)")
    click.echo(f"Give {output or path} to every edge of cohort {cohort.name}, for `edged join`.")


@cli.command()
@click.option("--username", default="coordinator", show_default=True, help="The coordinator's, at the broker.")
@state_option
def acl(username: str, state: CoordinatorState) -> None:
    """Print access rules for Mosquitto, by which each edge reads only its own cohort."""
    with as_owner(state.folder):
        state.identity()
        cohorts = [files.read_cohort(path) for path in state.cohort_files()]
    click.echo(mosquitto_acl(cohorts, check_name(username)), nl=False)


@cli.command()
@click.option("--broker", required=True, metavar="URL", help="mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")
@click.option("--source", "urls", multiple=True, metavar="URL", help="A site or feed that the edges use. Repeatable.")
@click.option("--catalog", metavar="FILE_OR_URL", help="A catalog that the edges use.")
@click.option("--config", "config_file", type=_FILE, help="An edge's config, for its sources and its catalog.")
@click.option("--policy", type=click.Choice(POLICIES), default=Settings.policy, show_default=True, help="The edges'.")
@click.option("--window", type=duration, help="A fixed time between windows, such as 6h.  [default: the model's]")
@click.option("--patience", type=duration, default="2m", show_default=True, help="How long to wait for vectors.")
@click.option("--refresh", type=duration, default="1h", show_default=True, help="How often to read the sources.")
@click.option("--username", help="For the broker.  [default: coordinator]")
@click.option("--password-file", type=_FILE, help="Holds the broker's password.")
@click.option("--ca-file", type=_FILE, help="Certificates to trust in place of the system's.")
@state_option
def serve(
    broker: str,
    urls: tuple[str, ...],
    catalog: str | None,
    config_file: Path | None,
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
    sources = named([SourceConfig(url=url) for url in urls])
    if config_file:
        from edged.config import load_config

        config = load_config(config_file)
        sources, catalog = sources or config.source, catalog or config.catalog
    if not (sources or catalog):
        raise UserError("there are no videos to learn about: give the edges' --source, --catalog or --config")
    server = Server(state, ServerOptions(login, catalog, sources, refresh, learner, Timing(window, patience)))
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    with state.serving():
        asyncio.run(server.run())


def main() -> None:
    run_command(cli, "cp-coordinator")
