"""Findings about how well the edge hides what is watched."""

from collections.abc import Iterator, Mapping, Sequence

from edged.core.settings import DAY, Settings
from edged.findings.advice import are_behind_proxy, rounded_up
from edged.findings.facts import Facts
from edged.findings.finding import Finding
from edged.sources.health import SourceHealth
from edged.units import show_duration

USUAL = Settings()
EXACT_SUMS = (
    "In a cohort, this policy sends exact sums. They tell the provider what the cohort watched, so a fetched"
    " video that nobody watched is exposed as a decoy."
)
PROXY_ALONE = (
    "With no decoys, the provider sees every video that is not from the cache, and may link them into one viewer's"
    " history. The proxy hides who that is only if many others share its address, which the edge cannot measure."
)


def misses_in(totals: Mapping[str, int]) -> int:
    return sum(totals.get(cover, 0) for cover in ("full_cover", "partial_cover", "bare"))


def no_decoys(sources: Sequence[SourceHealth], file: str, *, has_circle: bool) -> Finding:
    if are_behind_proxy(sources):
        return Finding("config.proxy_alone", "warn", PROXY_ALONE, "Use a proxy that many people share, such as Tor.")
    text = f"This edge fetches no decoys, so the provider sees every miss{' outside the circle' * has_circle}."
    fix = (
        f'To hide misses, set policy = "{USUAL.policy}", and prefetch = {USUAL.prefetch} under [privacy], in {file}.'
        f" Cost: a miss downloads {USUAL.prefetch + 1} videos in place of one."
    )
    return Finding("config.no_decoys", "warn", text, fix, is_advice=True)


def exact_sums(file: str) -> Finding:
    fix = (
        f'To stop sending exact sums, set policy = "{USUAL.policy}", and noise = {USUAL.noise:g} under [privacy], in'
        f" {file}. Cost: the cohort's model is less exact."
    )
    return Finding("config.exact_sums", "warn", EXACT_SUMS, fix, is_advice=True)


def settings(facts: Facts) -> Iterator[Finding]:
    health = facts.health
    if not health.prefetch:
        yield no_decoys(health.sources, facts.adviser.file, has_circle=bool(health.circle))
    if health.exact_sums and health.federation.is_on:
        yield exact_sums(facts.adviser.file)


def circle(facts: Facts) -> Iterator[Finding]:
    if facts.state == "running" and (own := facts.health.circle) and not own.is_ready:
        effect = "only cached videos play" if own.when_short == "wait" else "this edge fetches its videos alone"
        absent = ", ".join(name for name in own.members if name not in own.present)
        fix = f"Ask whether {absent} run edged with your fingerprint and broker." if absent else "Find more friends."
        yield Finding("circle.short", "warn", f"The circle is short, so {effect}.", fix, own.shortage, page="/")


def cover(facts: Facts) -> Iterator[Finding]:
    for gap in facts.health.cover if facts.relies_on_decoys else ():
        advice = facts.adviser.close(gap) or facts.adviser.circle()
        fix = advice or "No setting mends that, but it matters only for what the edge fetches outside its circle."
        yield Finding(f"cover.{gap.kind}", "warn", gap.text, fix, source=gap.source, is_advice=bool(advice))


def misses(facts: Facts) -> Iterator[Finding]:
    health, total = facts.health, misses_in(facts.totals)
    of_all = f"of {total:,} miss{'es' * (total != 1)}{' in the last day' * (facts.state != 'replay')} went out with"
    fix = "List more videos in the source, and see in edged status whether their budgets are used up."
    if health.prefetch and (partial := facts.totals.get("partial_cover")):
        yield Finding("misses.partial", "warn", f"{partial:,} {of_all} fewer decoys than {health.prefetch}.", fix)
    if health.prefetch and (bare := facts.totals.get("bare")):
        if is_allowed := health.when_spent == "bare":
            fix = (
                'To send no miss without decoys once the allowance is spent, set when_spent = "refuse" under [origin]'
                f" in {facts.adviser.file}. Cost: only cached videos then play, until midnight UTC."
            )
        text = f"{bare:,} {of_all} no decoy, so the provider saw what was watched."
        yield Finding("misses.all_bare" if bare == total else "misses.bare", "warn", text, fix, is_advice=is_allowed)


def allowance(facts: Facts) -> Iterator[Finding]:
    health, used = facts.health, facts.decoy_bytes_today
    if health.allowance is not None and used >= health.allowance:
        fate = "only cached videos play" if health.when_spent == "refuse" else "misses go out without decoys"
        text = f"Today's download allowance is spent, so {fate} for the next {show_duration(DAY - facts.now % DAY)}."
        fix = (
            f'To go on watching with decoys, set daily_decoy_allowance = "{rounded_up(2 * max(used, 500_000_000))}"'
            f" under [origin] in {facts.adviser.file}. Cost: up to that much extra traffic a day."
        )
        yield Finding("link.allowance_spent", "warn", text, fix, is_advice=True, page="/")
