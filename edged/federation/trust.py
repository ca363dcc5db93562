"""An edge's own key and the peers that its owner has pinned. Nothing from the network ever changes them."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import msgspec

from edged.errors import UserError
from edged.federation import files
from edged.federation.keys import Card, Cohort, Identity
from edged.state_files import FEDERATION_FOLDER


class _RevokedFile(msgspec.Struct):
    format: Literal[1]
    cards: list[str]


class Trust:
    """The `federation` folder of an edge's state."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / FEDERATION_FOLDER
        self._cohort_file = self._folder / "cohort.json"
        self._revoked_file = self._folder / "revoked.json"

    def init(self, name: str | None = None) -> Card:
        self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        return files.ensure_identity(self._folder, name).card

    def identity(self) -> Identity:
        return files.load_identity(self._folder, "edged init")

    def load(self) -> tuple[Identity, Cohort]:
        """This edge, and its cohort without the revoked. Raises a UserError that says what is missing."""
        identity = self.identity()
        if not self._cohort_file.exists():
            raise UserError("this edge is in no cohort: run `edged join` on the file from `cp-coordinator enroll`")
        cohort, revoked = self.joined(), self._revoked_keys()
        self._check_enrolled(cohort)
        return identity, replace(cohort, edges=[card for card in cohort.edges if card.key not in revoked])

    def joined(self) -> Cohort:
        """The cohort as its file came, revoked keys included."""
        return files.read_cohort(self._cohort_file)

    def review(self, cohort: Cohort) -> dict[Card, str]:
        """What joining would mean for each card: "this edge", "pinned", "revoked", "new" or "changed"."""
        own, revoked = self._check_enrolled(cohort), self._revoked_keys()
        old = self.joined() if self._cohort_file.exists() else None

        def standing(card: Card, known: list[Card]) -> str:
            if card == own:
                return "this edge"
            if card.key in revoked:
                return "revoked"
            if card in known:
                return "pinned"
            return "changed" if any(card.name == other.name for other in known) else "new"

        coordinator = {cohort.coordinator: standing(cohort.coordinator, [old.coordinator] if old else [])}
        return coordinator | {card: standing(card, list(old.edges) if old else []) for card in cohort.edges}

    def join(self, cohort: Cohort) -> None:
        """Pin the cohort's coordinator and edges in place of any earlier ones. Revoked keys stay revoked."""
        self._check_enrolled(cohort)
        files.write_cohort(self._cohort_file, cohort)

    def revoke(self, name: str) -> Card:
        identity, cohort = self.load()
        card = next((card for card in cohort.edges if card.name == name and card != identity.card), None)
        if card is None:
            raise UserError(f"{name[:40]!r} is not a pinned peer: `edged peers` lists them")
        files.write_record(self._revoked_file, _RevokedFile(1, [*self._revoked(), str(card)]))
        return card

    def _check_enrolled(self, cohort: Cohort) -> Card:
        card = self.identity().card
        if card not in cohort.edges:
            raise UserError(f"cohort {cohort.name} lacks this edge: have the coordinator enroll {card}")
        return card

    def _revoked(self) -> list[str]:
        if not self._revoked_file.exists():
            return []
        return files.read_record(self._revoked_file, _RevokedFile, "a list of revoked peers").cards

    def _revoked_keys(self) -> set[bytes]:
        return {Card.parse(text).key for text in self._revoked()}
