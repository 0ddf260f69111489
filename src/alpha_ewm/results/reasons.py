"""Why a rule is recommended, and why an interval is left out."""

from alpha_ewm.evaluation.bootstrap import FEWEST_CLUSTERS, MOST_SECONDS, Omission
from alpha_ewm.evaluation.recommending import Choice
from alpha_ewm.evaluation.rules import BaselineRule
from alpha_ewm.policies.registry import class_module
from alpha_ewm.results.wording import baseline_phrases

_OMISSIONS: dict[Omission, str] = {
    "criterion": "The uniform interval has a theory for α-expected welfare only.",
    "plug_in": "The search leaned on the outcome models, so its rule does not maximise the "
    "estimate, as intervals for the best rule of a class require.",
    "off": "The bootstrap was turned off with bootstrap = 0.",
    "constraints": "No theory covers a class that is constrained by estimated outcomes.",
    "clusters": f"The bootstrap needs {FEWEST_CLUSTERS} clusters in each arm, or it is too narrow.",
    "lottery": "The rule holds a lottery, which the bootstrap's searches do not.",
    "cost": f"The bootstrap would take more than {MOST_SECONDS // 60} minutes of one core. "
    'Ask for fewer draws, or set search = "exact" to run it at any cost.',
}


def omission_note(omission: Omission, policy_class: str) -> str:
    return _OMISSIONS.get(omission) or class_module(policy_class).WITHOUT_UNIFORM


def choice_reason(choice: Choice, trimmed: bool) -> str:
    def doing(rule: BaselineRule) -> str:
        return baseline_phrases(rule.name, rule.policy.text, trimmed).doing

    tie = "" if choice.informative else "Every rule ties at this α, so the mean outcome decides. "
    if choice.best_baseline is None:
        return (
            f"{tie}No baseline keeps the constraints. Of the learned rules, which do on the rows "
            "that chose them, this one has the best held-out welfare."
        )
    fallback, tried = doing(choice.best_baseline), len(choice.tried)
    if not tried:
        return f"{tie}The best baseline is {fallback}; no other rule was tried."
    against = " and ".join(map(doing, choice.against))
    margin = "by a significant margin" + f", allowing for {tried} classes tried" * (tried > 1)
    if choice.rule is not choice.best_baseline:
        winner = choice.rule.policy.policy_class
        return f"{tie}On held-out rows the {winner} rule beats {against} {margin}."
    loser = "best learned" if tried > 1 else choice.tried[0].policy.policy_class
    return (
        f"{tie}On held-out rows the {loser} rule does not beat {against} {margin}, so the best "
        f"baseline stands: {fallback}."
    )
