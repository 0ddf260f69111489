"""Why a rule was kept or replaced, in words."""

from typing import TYPE_CHECKING

from alpha_ewm.common.arrays import Flags
from alpha_ewm.common.numerals import decimals_for, fixed, percent, significant
from alpha_ewm.retraining.history import Comparison, Decision, History, Verdict

if TYPE_CHECKING:
    from alpha_ewm.search.constraints import Constraint

_CANDIDATES = {"recommended": "recommended rule", "answer": "answer"}
UNCHANGED = (
    "Nothing to do: the data, the options and the version are unchanged since the last retrain."
)


def headline(decision: Decision) -> str:
    version, before = f"version {decision.version}", f"version {decision.before}"
    return {
        "first": f"{version} is the first champion",
        "promoted": f"{version} replaces {before}",
        "kept": f"{before} stays champion, and {version} is not promoted",
        "replaced": f"{version} replaces {before} without a test",
        "by_hand": f"{version} was made champion by hand",
        "rolled_back": f"rolled back from {before} to {version}",
        "outside": f"{version} was made champion in MLflow",
    }[decision.action]


def explanation(decision: Decision) -> str:
    if not decision.changed:
        return decision.reason
    verb = "would change" if decision.action == "kept" else "changes"
    share = percent(decision.changed, 1)
    return (
        f"{decision.reason} Version {decision.version} {verb} the assignment of {share} of people."
    )


def uncontested(history: History, candidate: str, why: str) -> str:
    cause = "No rule was in force" if history.champion is None else "The changed study was accepted"
    return f"{cause}, so the {_CANDIDATES[candidate]} takes over. {why}"


def sureness(shown: bool) -> str:
    return f"Its gain over the other baselines is {'shown' if shown else 'not shown'}."


def breaks_new_limit(constraint: "Constraint", treat: Flags) -> str:
    return f"The champion breaks the new {_breach(constraint, treat)}."


def outgrew_limit(constraint: "Constraint", treat: Flags) -> str:
    return (
        f"The champion breaks {_breach(constraint, treat)}. "
        "`alpha-ewm promote` puts the latest version, which keeps the limit, in force."
    )


def targets_no_one(gate: str) -> str:
    then = ', and gate = "not_worse" to let it take over' * (gate == "proven")
    return (
        "The rule in force is a lottery, which targets no one, as the default candidate stays with "
        'a baseline until a rule is shown to beat it. Set candidate = "answer" to put forward the '
        f"best guess{then}."
    )


def untestable(is_few: bool, trimmed: int, known: int, lost: int, pending: int) -> str:
    """Why the new rows allow no test: for the rows that were added, and yet cannot count."""
    causes = {
        "were trimmed, as their arm was all but certain (`assign --explore` gives everyone a "
        "chance of each)": trimmed,
        "belong to a cluster, stratum or person that the champion saw": known,
        "have no outcome": lost,
        "are offers that await their outcomes": pending,
    }
    if said := [f"{rows:,} {cause}" for cause, rows in causes.items() if rows > 0]:
        return f"Of the rows that were added, {'; '.join(said)}."
    return "Too few rows are new to the champion." if is_few else "The new rows allow no test."


def contested(
    verdict: Verdict, candidate: str, recommended: str, same: bool, doubt: str | None, lack: str
) -> str:
    """`lack` is from `untestable`."""
    if doubt:
        return f"No row counts as new. {doubt} Rows that arrive from now on will count."
    if same:
        return (
            f"The {_CANDIDATES[candidate]}, {recommended}, assigns everyone as the champion does."
        )
    if verdict.shortage:
        return f"{lack} {verdict.shortage}"
    if verdict.too_alike:
        return (
            f"The {_CANDIDATES[candidate]} would change too few decisions to be worth announcing."
        )
    name = verdict.winner or recommended
    comparison = next((one for one in verdict.comparisons if one.name == name), None)
    if comparison is None:
        return f"There are too few rows both to learn a rule like {name} and to test it."
    if verdict.gate == "not_worse":
        return _turned_round(verdict, comparison)
    if comparison.p_value is None:
        return f"{name} differs from the champion on too few new rows of each arm for a test."
    passed_over = "" if name == recommended else f" The {candidate} {recommended} did not pass."
    return (
        f"{_gain(comparison)}: p = {comparison.p_value:.2g}, and promotion needs "
        f"{verdict.p_needed:.2g} or less.{passed_over}"
    )


def _turned_round(verdict: Verdict, comparison: Comparison) -> str:
    judged = _gain(comparison, "Judged on each row before learning from it")
    if verdict.winner:
        return (
            f"The challenger has seen {verdict.new_rows:,} more rows, and they do not speak "
            f"against it. {judged}. This gate asks for no proof that it is better."
        )
    return (
        f"The {verdict.new_rows:,} new rows speak against the challenger. {judged}: p = "
        f"{comparison.p_value:.2g}, and at {verdict.p_needed:.2g} or less the champion stays."
    )


def _gain(comparison: Comparison, rows: str = "") -> str:
    rows = rows or f"On {comparison.rows:,} rows that neither was learned from"
    if comparison.se == 0:
        return f"{rows}, {comparison.name} ties with the champion"
    gain, se = (fixed(v, decimals_for(comparison.se)) for v in (comparison.gain, comparison.se))
    return f"{rows}, {comparison.name} gains {gain} (standard error {se}) over the champion"


def _breach(constraint: "Constraint", treat: Flags) -> str:
    reading, limit = significant(constraint.reading(treat), 4), significant(constraint.limit, 4)
    return f"{constraint.name}: its {constraint.measure} is {reading}, against a limit of {limit}"
