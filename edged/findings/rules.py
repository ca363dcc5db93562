"""The one list of findings. To add one, yield it from a rule, or name a new rule here. No rule does any I/O."""

from collections.abc import Iterable

from edged.findings import privacy, service, storage
from edged.findings.facts import Facts
from edged.findings.finding import Finding

RULES = (
    *(storage.ledger, storage.writes, storage.folders, storage.damage),
    *(privacy.circle, privacy.settings, privacy.cover, privacy.misses, privacy.allowance),
    *(service.daemon, service.sources, service.origin, service.downloads),
)


def findings_of(facts: Facts) -> list[Finding]:
    return [finding for rule in RULES for finding in rule(facts)]


def advice_in(findings: Iterable[Finding]) -> list[str]:
    """One change may mend several things, and is named once."""
    return list(dict.fromkeys(finding.fix for finding in findings if finding.is_advice))
