"""The results in a few lines of plain text, for a terminal and for `print`."""

from collections.abc import Iterator

from alpha_ewm.policies.policy import answer_name
from alpha_ewm.report.tables.answers import summary_table
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.choosing import Choosing

# Characters. A longer rule would push the table past 80, so it goes underneath.
_WIDEST_RULE = 26


def table_lines(brief: Brief) -> list[str]:
    table, names = summary_table(brief), _long_rules(brief)
    rows = [table.headings, *table.text_rows()]
    for row, answer in zip(rows[1:], brief.answers, strict=True):
        row[1] = names.get(answer.alpha, row[1])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if numeric else str.ljust for numeric in table.numeric]
    return [
        "  ".join(
            pad(text, width) for pad, text, width in zip(pads, row, widths, strict=True)
        ).rstrip()
        for row in rows
    ]


def paragraphs(brief: Brief) -> Iterator[str]:
    """What follows the table, but for the minor warnings."""
    names = _long_rules(brief)
    for answer in (one for one in brief.answers if names.get(one.alpha) == answer_name(one.alpha)):
        yield f"{names[answer.alpha]}: {brief.label(answer)}"
    yield f"{summary_table(brief).note} {Choosing(brief).whether_it_matters()}".rstrip()
    yield from (f"Warning: {text}" for text in brief.major_warnings)


def _long_rules(brief: Brief) -> dict[float, str]:
    """What stands in the table for each of them, by α."""
    return {
        alpha: answer_name(decision.alphas[0])
        for decision in brief.decisions
        if len(brief.label(decision.chief)) > _WIDEST_RULE
        for alpha in decision.alphas
    }
