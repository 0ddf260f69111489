"""The finding as Markdown, for MLflow's descriptions and Prefect's artifacts."""

import re
import textwrap

from alpha_ewm.evaluation.entries import Ranking
from alpha_ewm.evaluation.evaluated import EvaluatedRule
from alpha_ewm.record.content import Record
from alpha_ewm.report.summary import Verbatim, summarise
from alpha_ewm.report.view import View


def escaped(text: str) -> str:
    """Text that renders as itself. Entities work in every dialect, which backslashes do not."""
    special = r"[\\`*_\[\]<>&|~#$@]|:(?=//)|(?<=www)\."
    return re.sub(special, lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))


def run_name(rule: EvaluatedRule | Ranking) -> str:
    """As in "answer α=0.25" or "tree gini-3"."""
    if isinstance(rule, Ranking):
        return f"ranking α={rule.alpha:g}"
    target = f"α={rule.alpha:g}" if rule.alpha else rule.criterion
    return f"{'answer' if rule.role == 'answer' else rule.policy_class} {target}"


def verbatim(text: str) -> str:
    return textwrap.indent("\n".join(text.splitlines()), "    ")


def describe_study(record: Record, limit: int = 8000) -> str:
    """The answers, the warnings and the paper's rules: as much as fits in `limit` characters."""
    summary = summarise(record)
    learned = View(record).estimators
    blocks = [
        *(
            f"**{escaped(one.model)}: {one.headline}.** {escaped(one.reason)}"
            for one in record.in_force
        ),
        verbatim(summary.table),
        *(
            verbatim(one) if isinstance(one, Verbatim) else escaped(one)
            for one in summary.paragraphs
        ),
        *["#### The paper's estimator"] * bool(learned),
        *(f"{escaped(run_name(rule))}\n\n{verbatim(rule.rule)}" for rule in learned),
    ]
    if _length(blocks) > limit:
        blocks.append("The rest is in report.html.")
        while _length(blocks) > limit:
            del blocks[-2]
    return "\n\n".join(blocks)


def _length(blocks: list[str]) -> int:
    return sum(len(block) + 2 for block in blocks)
