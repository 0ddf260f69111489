"""The finding as Markdown, for MLflow's descriptions and Prefect's artifacts."""

import re
import textwrap
from collections.abc import Sequence

from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.report.summary import summarise
from alpha_ewm.results.record import AlphaRule, LearnedRule, OtherRule, Record


def escaped(text: str) -> str:
    """Text that renders as itself. Entities work in every dialect, which backslashes do not."""
    special = r"[\\`*_\[\]<>&|~#$@]|:(?=//)|(?<=www)\."
    return re.sub(special, lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))


def run_name(rule: Answer | AlphaRule | OtherRule) -> str:
    if isinstance(rule, Answer):
        return f"answer α={rule.alpha:g}"
    target = f"α={rule.alpha:g}" if isinstance(rule, AlphaRule) else rule.criterion
    return f"{rule.policy_class} {target}"


def describe_rule(rule: LearnedRule | Answer) -> str:
    return _verbatim(rule.rule)


def _verbatim(text: str) -> str:
    return textwrap.indent("\n".join(text.splitlines()), "    ")


def describe_study(record: Record, limit: int = 8000) -> str:
    """The answers, the warnings and the paper's rules: as much as fits in `limit` characters."""
    summary = summarise(record)
    learned: Sequence[AlphaRule | OtherRule] = (*record.policies, *record.other_policies)
    blocks = [
        _verbatim(summary.table),
        *map(escaped, summary.paragraphs),
        *["#### The paper's estimator"] * bool(learned),
        *(f"{escaped(run_name(rule))}\n\n{describe_rule(rule)}" for rule in learned),
    ]
    if _length(blocks) > limit:
        blocks.append("The rest is in report.html.")
        while _length(blocks) > limit:
            del blocks[-2]
    return "\n\n".join(blocks)


def _length(blocks: list[str]) -> int:
    return sum(len(block) + 2 for block in blocks)
