"""Value labels of Stata, SPSS and SAS columns."""

from collections import Counter
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from alpha_ewm.data.cells.basics import TEXT, as_text, is_numeric, number_in
from alpha_ewm.data.text import SPACES, fold_text


class Labels:
    def __init__(self, labels: Mapping[float | str, str]) -> None:
        labels = {
            code: label.strip(SPACES) for code, label in labels.items() if label.strip(SPACES)
        }
        uses = Counter(map(fold_text, labels.values()))
        self.by_code: dict[str, str] = {}
        """By the code's text. Codes that share a label stay apart: "Other (8)", "Other (9)"."""
        self.codes: dict[str, float] = {}
        self.shared: dict[str, list[str]] = {}
        """The codes of each label that has several."""
        for code, label in labels.items():
            text = code.strip() if isinstance(code, str) else str(float(code)).removesuffix(".0")
            self.by_code[text] = label if uses[fold_text(label)] == 1 else f"{label} ({text})"
            if uses[fold_text(label)] > 1:
                self.shared.setdefault(fold_text(label), []).append(text)
            if (number := number_in(text)) is not None:
                self.codes[self.by_code[text]] = number

    def __bool__(self) -> bool:
        return bool(self.by_code)

    @property
    def answer_yes_or_no(self) -> bool:
        said = set(map(fold_text, self.codes))
        return {"yes", "no"} <= said or {"true", "false"} <= said

    @property
    def are_numbers(self) -> bool:
        """As after Stata's `encode` of "10", "20", "50", whose codes 1, 2, 3 mean nothing."""
        return bool(self) and all(number_in(label) is not None for label in self.by_code.values())

    def used_in(self, values: pa.Array) -> tuple[dict[str, str], int]:
        """The labels of the values that occur, and the number of values that have none."""
        seen = as_text(values.drop_null().unique()).to_pylist()
        used = {code: self.by_code[code] for code in sorted(seen) if code in self.by_code}
        return used, len(seen) - len(used)

    def decode(self, values: pa.Array) -> pa.Array:
        """Each value's label, or else its own text."""
        texts = as_text(values) if is_numeric(values) else values.cast(TEXT)
        found = pc.index_in(texts, pa.array(self.by_code.keys(), TEXT))
        return pc.coalesce(pa.array(self.by_code.values(), TEXT).take(found), texts)
