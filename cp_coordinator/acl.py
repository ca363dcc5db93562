"""Mosquitto's access rules. Its patterns cannot say "this user's cohort", so each edge has rules of its own."""

from collections import defaultdict
from collections.abc import Iterable

from edged.federation.framing import ROOT
from edged.federation.keys import Cohort


def mosquitto_acl(cohorts: Iterable[Cohort], coordinator: str) -> str:
    """`coordinator` is its user name at the broker; an edge's is its own name."""
    rules: dict[str, list[str]] = defaultdict(list)
    rules[coordinator] += [f"write {ROOT}/+/down/#", f"read {ROOT}/+/here/+", f"read {ROOT}/+/up/+"]
    for cohort in cohorts:
        topics = f"{ROOT}/{cohort.name}"
        for card in cohort.edges:
            rules[card.name] += [
                f"read {topics}/down/#",
                *(f"write {topics}/{kind}/{card.name}" for kind in ("here", "up")),
            ]
    users = (f"user {user}\n" + "".join(f"topic {rule}\n" for rule in own) for user, own in rules.items())
    return "\n".join(["# Written by `cp-coordinator acl`. Write it again after each enroll or revoke.\n", *users])
