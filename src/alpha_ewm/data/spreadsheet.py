"""Cells of the CSV files we write, which a spreadsheet must not run as formulas."""

import re

# Written in the syntax that Python and Arrow share, so that whole columns follow the same rule.
FORMULA = r"^(?:[\t\r]|\s*[=+\-@＝＋－＠]\s*\S)"
SIGNED_NUMBER = (
    r"^ *[+-] ?[$€£¥₹]? ?[.,]?[0-9][0-9.,'’ "
    "\u00a0\u202f"
    r"]*(?:[eE][+-]?[0-9]+)?[%$€£¥₹]? *$|^-[Ii]nf$|^-[0-9]+:[0-9:.]+$"
)


def safe_cell(text: str) -> str:
    """`text`, after an apostrophe if it would run as a formula. Signed numbers stay numbers."""
    runs = re.match(FORMULA, text, re.ASCII) and not re.fullmatch(SIGNED_NUMBER, text)
    return f"'{text}" if runs else text
