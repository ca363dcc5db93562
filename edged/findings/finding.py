"""One thing that was found out about an edge."""

from typing import Literal

from msgspec import Struct

Grade = Literal["ok", "warn", "FAIL", "skip"]  # only FAIL keeps the edge from doing its job


class Finding(Struct, frozen=True):
    """An item of `findings` in `edged status --json`. Add fields, but never change one, nor a key."""

    key: str  # PART.CONDITION; the doctor prints the part, in a column of seven letters
    grade: Grade
    text: str
    fix: str = ""  # it must never have the owner show the site what the edge hides
    cause: str = ""  # for the owner alone: it may quote an address, a path or the site
    source: str = ""  # the name of the one that it is about
    is_advice: bool = False  # the fix is a choice, and names its cost; otherwise it is a repair
    page: str = ""  # where the library shows `text`, to everybody: "/" for every page, or a list's page, with `fix`

    @property
    def part(self) -> str:
        return self.key.partition(".")[0]

    @property
    def found(self) -> str:
        return f"{self.text.removesuffix('.')}: {self.cause.removesuffix('.')}." if self.cause else self.text

    @property
    def warning(self) -> str:
        return self.found if self.is_advice else f"{self.found} {self.fix}"
