"""Who is in the circle: the cards that the owner has pinned. Nothing from the network ever changes them."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from edged.errors import UserError
from edged.federation import files
from edged.federation.keys import Card, Identity
from edged.federation.trust import Trust
from edged.state_files import FEDERATION_FOLDER

MAX_SEATS = 12
_CARD = re.compile(r"edged1:[A-Za-z0-9_:-]*")


class Circle:
    """An edge's *seat* is the position of its card, which is the same at every edge."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self.cards = sorted(set(cards), key=str)
        if not 2 <= len(self.cards) <= MAX_SEATS:
            raise UserError(f"a circle takes 2 to {MAX_SEATS} different cards, not {len(self.cards)}")
        names = [card.name for card in self.cards]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise UserError(f"two different cards have the name {twice}: leave the old one out")
        if len({card.key for card in self.cards}) < len(self.cards):
            raise UserError("one key comes under two names, and would count as two households")
        self.digest = hashlib.sha256("\n".join(["edged1 circle", *map(str, self.cards)]).encode()).digest()

    def __len__(self) -> int:
        return len(self.cards)

    @property
    def fingerprint(self) -> str:
        """Covers every name and key, so owners who see the same one have pinned the same circle."""
        return self.digest[:16].hex(" ", 2)

    def seat(self, card: Card) -> int:
        if card not in self.cards:
            raise UserError(f"this edge's own card is not among the circle's: add the one of {card.name}")
        return self.cards.index(card)


class _CircleFile(msgspec.Struct):
    format: Literal[1]
    members: list[str]


def read_cards(path: Path) -> list[Card]:
    """The cards in a file, whatever text stands around them: it may be `edged init`'s output, or a saved message."""
    found = _CARD.findall(files.read_text(path))
    if not found:
        raise UserError(f"{path} holds no card: that is the line with 'edged1:' that `edged init` prints")
    try:
        return [Card.parse(text) for text in found]
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def pinned_circle(state_dir: Path) -> Circle | None:
    path = _path(state_dir)
    if not path.exists():
        return None
    record = files.read_record(path, _CircleFile, "a circle file")
    try:
        return Circle(map(Card.parse, record.members))
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def pin_circle(state_dir: Path, circle: Circle) -> None:
    files.write_record(_path(state_dir), _CircleFile(1, [str(card) for card in circle.cards]))


def load_membership(state_dir: Path) -> tuple[Identity, Circle]:
    """This edge and its circle. Raises a UserError that says what is missing."""
    circle = pinned_circle(state_dir)
    if circle is None:
        raise UserError("this edge is in no circle: swap the cards from `edged init`, and run `edged circle` on them")
    identity = Trust(state_dir).identity()
    circle.seat(identity.card)
    return identity, circle


def _path(state_dir: Path) -> Path:
    return state_dir / FEDERATION_FOLDER / "circle.json"
