"""One column from saved cells to typed values: survey every chunk, settle, then convert."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from alpha_ewm.data.cells.basics import TEXT, Cells, as_text, is_dated, is_numeric, number_in
from alpha_ewm.data.cells.categories import TRUTHS, as_categories, as_learned
from alpha_ewm.data.cells.dates import MOMENT, DateForm
from alpha_ewm.data.cells.kinds import as_truths, kind_of_text, refuse_other_answers, says_yes_or_no
from alpha_ewm.data.cells.labels import Labels
from alpha_ewm.data.cells.missing import Missing
from alpha_ewm.data.cells.numbers import NumberForm, looks_numeric
from alpha_ewm.data.features import Feature, Kind
from alpha_ewm.data.raw import Coding, Places
from alpha_ewm.data.text import fold_text, listed, quoted
from alpha_ewm.study.reading import ReadOptions


@dataclass(frozen=True)
class Need:
    """A column that is wanted, and what is already known of it."""

    name: str
    kind: Kind | None = None
    """None leaves it to the cells, which must then come in one chunk."""
    is_id: bool = False
    is_treatment: bool = False
    feature: Feature | None = None
    """What a rule saw of the column when it was learned."""


class Column:
    def __init__(self, need: Need, coding: Coding, options: ReadOptions) -> None:
        self.need, self.kind = need, need.kind
        self.warnings: list[str] = []
        self.from_text = False
        self._options = options
        # 999 may mean "refused" in every other column, and still be somebody's id.
        own = [text for text in options.missing_values if not need.is_id or number_in(text) is None]
        self._missing = Missing(own, coding)
        self._labels = Labels(coding.labels)
        self._notes: dict[str, None] = {}
        self._numbers = NumberForm(need.name, options.decimal)
        self._dates = DateForm(
            need.name, options.date_format, options.first_year or self._century()
        )

    def prepare(self, values: pa.Array, places: Places) -> Cells:
        """The cells as numbers, dates or trimmed text, with labels applied and missing as null."""
        declared_category = pa.types.is_dictionary(values.type)
        if declared_category:
            values = values.dictionary_decode()
        if pa.types.is_duration(values.type):
            values = pa.array(values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D"))
            self._notes["days"] = None
        cells = Cells(self.need.name, self._missing.clear(values), places)
        if self.kind is None:
            self.kind = self._choose_kind(cells, declared_category)
        if self._labels and not is_dated(cells.values):
            if self.kind == "category" or self._labels_are_values():
                cells = replace(cells, values=self._labels.decode(cells.values))
                self._notes["value labels"] = None
            else:
                self._warn_of_labels(cells.values)
        if pa.types.is_decimal(values.type) and self.kind == "number":
            # Through text, which rounds correctly and can have no decimal comma.
            return replace(cells, values=self._missing.clear(cells.values.cast(pa.float64())))
        if self.kind == "number" and is_numeric(cells.values):
            return cells
        if self.kind == "date" and is_dated(cells.values):
            return cells
        if cells.values.type != TEXT:
            cells = replace(cells, values=as_text(cells.values))
        if self.kind == "number" and (truths := as_truths(cells)) is not None:
            self._notes["yes as 1, no as 0"] = None
            return replace(cells, values=truths)
        return cells

    def survey(self, cells: Cells) -> None:
        if self.kind == "category" or is_numeric(cells.values) or is_dated(cells.values):
            return
        if self.kind == "number" and cells.plain is None:
            refuse_other_answers(cells)
        remedy = 'Correct them, or list the text under "missing_values".'
        self.from_text = True
        if self.need.kind == "number" and cells.plain is None and _are_words(cells):
            remedy = (
                "It must hold numbers. If these are ordered levels, replace them by numbers in "
                'their order, such as 1, 2 and 3. "missing_values" is only for text that means '
                "no value."
            )
        elif self.need.kind is None:
            remedy += ' If the values are categories, list the column under "categories".'
        (self._numbers if self.kind == "number" else self._dates).survey(cells, remedy)

    def settle(self, table: Sequence["Column"], delimiter: str | None) -> None:
        if self.kind == "number":
            self._numbers.settle((column._numbers for column in table), delimiter)
        elif self.kind == "date":
            self._dates.settle(column._dates for column in table)
            self.warnings += self._dates.warnings

    def convert(self, cells: Cells) -> Any:
        values = cells.values
        if self.kind == "number":
            if not is_numeric(values):
                values = self._missing.clear_numbers(self._numbers.convert(cells))
            return values.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
        if self.kind == "date":
            moments = values if is_dated(values) else self._dates.convert(values)
            return moments.cast(MOMENT, safe=False).to_numpy(zero_copy_only=False)
        if self.need.feature is not None:
            values = as_learned(values, self.need.feature, self._labels.codes)
        column, merged = as_categories(values, exact=self.need.is_id)
        if merged:
            self._notes[f"{merged:,} other spelling{'s' * (merged > 1)} merged"] = None
        return column

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *self._numbers.notes, *self._dates.notes]

    def codes(self, levels: Sequence[str]) -> dict[str, float]:
        """The code of each level, if all have one; for a column of numbers, of each label."""
        if self.kind != "category":
            return self._labels.codes
        if self._labels:
            by_level = {level: self._labels.codes.get(level, number_in(level)) for level in levels}
        elif self.need.is_treatment:
            by_level = {level: TRUTHS.get(fold_text(level)) for level in levels}
        else:
            return {}
        codes = {level: code for level, code in by_level.items() if code is not None}
        return codes if len(codes) == len(levels) else {}

    def _choose_kind(self, cells: Cells, declared_category: bool) -> Kind:
        if is_dated(cells.values):
            return "date"
        if self._labels:
            used, unlabelled = self._labels.used_in(cells.values)
            if used and not unlabelled:
                return self._kind_of_labelled(used)
        if is_numeric(cells.values):
            return "category" if declared_category else "number"
        if says_yes_or_no(cells):
            return "category" if self.need.is_treatment else "number"
        return "category" if declared_category else kind_of_text(cells, self._options.date_format)

    def _kind_of_labelled(self, used: dict[str, str]) -> Kind:
        # Other codes for yes and no stay a category, whose codes a rule remembers.
        plain = all(TRUTHS.get(fold_text(label)) == number_in(code) for code, label in used.items())
        binary = plain and self._labels.answer_yes_or_no and not self.need.is_treatment
        return "number" if binary or self._labels.are_numbers else "category"

    def _labels_are_values(self) -> bool:
        """Whether a column of numbers is read from its labels, and not from its codes."""
        if self._labels.are_numbers:
            return True
        learned_on_codes = self.need.feature is not None and self.need.feature.high > 1
        asked_for_codes = fold_text(self.need.name) in map(fold_text, self._options.numbers)
        return self._labels.answer_yes_or_no and not learned_on_codes and not asked_for_codes

    def _warn_of_labels(self, values: pa.Array) -> None:
        used, unlabelled = self._labels.used_in(values)
        if used:
            self._notes["codes, not their labels"] = None
        if used and unlabelled and not self.warnings and not self.need.is_treatment:
            pairs = listed([f"{code} = {label}" for code, label in used.items()], most=6)
            self.warnings.append(
                f"Column {quoted(self.need.name)} was read as numbers, though some have labels: "
                f'{pairs}. List any that mean "missing" under "missing_values".'
            )

    def _century(self) -> int | None:
        """Two-digit years start shortly before those learned on, as new dates tend to be later."""
        feature = self.need.feature
        if feature is None or feature.kind != "date":
            return None
        return 1970 + int(max(feature.low / 365.25 - 10, feature.high / 365.25 - 98))


def _are_words(cells: Cells) -> bool:
    """So many cells are text that calling them missing cannot be what the user wants."""
    return bool(np.sum(cells.filled & ~looks_numeric(cells)) >= cells.filled.sum() / 2)
