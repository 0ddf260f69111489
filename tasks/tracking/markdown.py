"""The finding as Markdown, for MLflow's descriptions and Prefect's artifacts."""

import re
import textwrap
from collections.abc import Sequence

from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.results.answering import advice
from alpha_ewm.results.record import AlphaRule, LearnedRule, OtherRule, Record


def escaped(text: str) -> str:
    """Text that renders as itself. Entities work in every dialect, which backslashes do not."""
    special = r"[\\`*_\[\]<>&|~#$@]|:(?=//)|(?<=www)\."
    return re.sub(special, lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))


def run_name(rule: AlphaRule | OtherRule) -> str:
    target = f"α={rule.alpha:g}" if isinstance(rule, AlphaRule) else rule.criterion
    return f"{rule.policy_class} {target}"


def describe_rule(rule: LearnedRule | Answer) -> str:
    return textwrap.indent("\n".join(rule.rule.splitlines()), "    ")


def describe_study(record: Record, limit: int = 8000) -> str:
    """The findings, then the rules, then the warnings: as much as fits in `limit` characters."""
    found = advice(record)
    learned: Sequence[AlphaRule | OtherRule] = (*record.policies, *record.other_policies)
    rules = [f"{escaped(run_name(rule))}\n\n{describe_rule(rule)}" for rule in learned]
    rest = ["#### The paper's estimator", *rules]
    if record.warnings:
        rest += ["#### Warnings", *(f"- {escaped(warning)}" for warning in record.warnings)]
    blocks = [f"**{escaped(one.headline)}** {escaped(one.detail)}" for one in found] + rest
    if _length(blocks) > limit:
        blocks = [f"**{escaped(one.headline)}**" for one in found] + rest
    if _length(blocks) > limit:
        blocks.append("The rest is in report.html.")
        while _length(blocks) > limit:
            del blocks[-2]
    return "\n\n".join(blocks)


def _length(blocks: list[str]) -> int:
    return sum(len(block) + 2 for block in blocks)
