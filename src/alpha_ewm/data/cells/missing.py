"""Which cells are missing: the usual marks, the user's own, and those that the file declares."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from alpha_ewm.data.cells.basics import (
    TEXT,
    as_text,
    flags,
    is_dated,
    is_numeric,
    number_in,
    without,
)
from alpha_ewm.data.cells.tags import TAGS
from alpha_ewm.data.raw import Coding
from alpha_ewm.data.text import SPACES, fold_text

# "None" and "-" are absent on purpose: they often mean no schooling, or nil.
_MARKS = ("", "na", "n/a", "n.a.", ".", "#n/a", "#na", "nan", "null", "<na>", "\\n")


class Missing:
    def __init__(self, missing_values: Sequence[str], coding: Coding, tags: bool = True) -> None:
        """`tags`: .a to .z are missing, as in what Stata and SAS export."""
        self._marks = pa.array(_MARKS + TAGS * tags, TEXT)
        self._own = {fold_text(text) for text in missing_values}
        marks = self._own | set(_MARKS)
        labelled = [code for code, label in coding.labels.items() if fold_text(label) in marks]
        self._own |= {fold_text(code) for code in labelled if isinstance(code, str)}
        self._own |= {fold_text(low) for low, _ in coding.missing if isinstance(low, str)}
        codes = [*map(number_in, missing_values), *labelled]
        self._ranges = [(code, code) for code in codes if isinstance(code, int | float)]
        self._ranges += [(low, high) for low, high in coding.missing if not isinstance(low, str)]  # type: ignore[misc]

    def clear(self, values: pa.Array) -> pa.Array:
        """Numbers, dates or trimmed text, with a null for each missing value."""
        if is_numeric(values):
            return self.clear_numbers(values)
        if is_dated(values):
            return without(values, self._is_own(as_text(values))) if self._own else values
        texts = as_text(values)
        trimmed = pc.utf8_trim(texts, SPACES)
        # Where there was nothing to trim, a second copy of the column need not be kept.
        texts = texts if trimmed.equals(texts) else trimmed
        missing = flags(pc.is_in(pc.ascii_lower(texts), self._marks))
        return without(texts, missing | self._is_own(texts) if self._own else missing)

    def clear_numbers(self, values: pa.Array) -> pa.Array:
        """Codes are compared as numbers, so that -99 also covers -99.00 and "-99,0"."""
        if not self._ranges and pa.types.is_integer(values.type):
            return values
        numbers = values.to_numpy(zero_copy_only=False)
        missing = np.isnan(numbers)
        for low, high in self._ranges:
            missing |= (low <= numbers) & (numbers <= high)
        return without(values, missing)

    def among(self, codes: Iterable[float | str]) -> list[tuple[float, float] | tuple[str, str]]:
        """Those of a file's `codes` that are missing, each as a range."""
        return [(code, code) for code in codes if self.clear(pa.array([code])).null_count]  # type: ignore[misc]

    def _is_own(self, texts: pa.Array) -> np.ndarray:
        own = flags(pc.is_in(pc.ascii_lower(texts), pa.array(list(self._own), TEXT)))
        # Folding is slow, so it is kept for the few texts that it could change further.
        odd = texts.filter(pc.match_substring_regex(texts, r"[^ -~]|  ")).unique().to_pylist()
        found = [text for text in odd if fold_text(text) in self._own]
        return own | flags(pc.is_in(texts, pa.array(found, TEXT)))
