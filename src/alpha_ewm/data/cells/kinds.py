"""Whether a column of text holds numbers, dates or categories."""

import pyarrow as pa
import pyarrow.compute as pc

from alpha_ewm.common.arrays import Flags
from alpha_ewm.data.cells.basics import TEXT, Cells, flags
from alpha_ewm.data.cells.categories import TRUTHS
from alpha_ewm.data.cells.dates import looks_dated
from alpha_ewm.data.cells.numbers import looks_numeric
from alpha_ewm.data.features import Kind

_ANSWERS = TRUTHS | {"1": 1.0, "0": 0.0}
_WORDS, _VALUES = pa.array(_ANSWERS.keys(), TEXT), pa.array(_ANSWERS.values())
_MANY_VALUES = 20
_LONGEST_SCALE = 13


def as_truths(cells: Cells) -> pa.Array | None:
    """1 for yes and 0 for no, if the column holds such words and nothing else."""
    if cells.plain is not None:
        return None
    for some in (cells.values[:50], cells.values):
        found = pc.index_in(pc.ascii_lower(some), _WORDS)
        if found.null_count > some.null_count:
            return None
    return _VALUES.take(found)


def refuse_other_answers(cells: Cells) -> None:
    """In a column that is mostly yes and no, the fault lies with the other cells."""
    words = flags(pc.is_in(pc.ascii_lower(cells.values), pa.array(TRUTHS.keys(), TEXT)))
    others = cells.filled & ~flags(pc.is_in(pc.ascii_lower(cells.values), _WORDS))
    if words.sum() >= others.sum() > 0:
        remedy = 'Correct them, or list them under "missing_values".'
        cells.refuse(others, "answers other than yes and no", remedy)


def says_yes_or_no(cells: Cells) -> bool:
    if as_truths(cells) is None:
        return False
    # Alone or with other letters, F is as likely to be female, and N north.
    said = set(pc.ascii_lower(cells.values.drop_null().unique()).to_pylist())
    letters = said & {"y", "n", "t", "f"}
    return letters in (set(), {"y", "n"}, {"t", "f"}) or bool(said & {"yes", "no", "true", "false"})


def kind_of_text(cells: Cells, date_format: str | None) -> Kind:
    """A column that is mostly numbers or dates is of that kind, and its other cells are faults."""
    if not date_format and cells.plain is not None:
        return "number"
    if _prevail(looks_numeric(cells), cells):
        compact = date_format and looks_dated(cells, date_format)[cells.filled].all()
        return "date" if compact and cells.filled.any() else "number"
    return "date" if _prevail(looks_dated(cells, date_format), cells) else "category"


def _prevail(fits: Flags, cells: Cells) -> bool:
    others = cells.filled & ~fits
    if fits.sum() > others.sum() or not others.any():
        return True
    # Incomes with "refused" in most rows are still incomes.
    values, texts = (len(cells.values.filter(part).unique()) for part in (fits, others))
    return values >= max(_MANY_VALUES, 2 * texts)


def is_partly_labelled(cells: Cells) -> bool:
    """A short scale whose ends were exported as words: "Very bad", 2, 3, 4, "Very good"."""
    if cells.plain is not None or len(cells.values[:1000].unique()) > _LONGEST_SCALE + 1:
        return False
    counts = {
        one["values"]: one["counts"] for one in cells.values.drop_null().value_counts().to_pylist()
    }
    steps = [text for text in counts if text.isdecimal() and len(text) <= 2]
    words = [text for text in counts if not any(map(str.isdecimal, text))]
    usual = all(counts[word] >= max(5, len(cells.values) / 200) for word in words)
    whole = len(steps) + len(words) == len(counts) <= _LONGEST_SCALE
    return whole and usual and len(words) >= 2 and any(int(step) > 1 for step in steps)
