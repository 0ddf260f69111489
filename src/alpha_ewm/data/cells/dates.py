"""Dates as people write them. The order of day and month is taken from evidence, or asked for."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from alpha_ewm.common.arrays import Flags
from alpha_ewm.data.cells.basics import TEXT, Cells, flags
from alpha_ewm.data.cells.date_shapes import ROUGHLY_A_DATE, date_exists, date_readings
from alpha_ewm.data.text import quoted
from alpha_ewm.errors import InputError

MOMENT = pa.timestamp("us")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEARS_AHEAD = 10


def _as_iso(texts: pa.Array) -> pa.Array | None:
    try:
        texts[:50].cast(MOMENT)
        return texts.cast(MOMENT)
    except pa.ArrowInvalid:
        return None


def looks_dated(cells: Cells, date_format: str | None) -> Flags:
    if not date_format:
        rough = cells.matching(ROUGHLY_A_DATE)
        if 2 * rough.sum() <= cells.filled.sum() or _as_iso(cells.values) is not None:
            return rough
    texts = cells.values.drop_null().unique().to_pylist()
    # A date that does not fit `date_format` is still a date, and is refused as one.
    dated = [
        text for text in texts if date_readings(text, date_format) or date_readings(text, None)
    ]
    return flags(pc.is_in(cells.values, pa.array(dated, TEXT)))


class DateForm:
    """How one column writes its dates, judged from all its chunks before any is converted."""

    def __init__(self, name: str, date_format: str | None, first_year: int | None) -> None:
        self._name, self._format, self._first_year = name, date_format, first_year
        self._ruled_out: dict[str, str] = {}
        self._unsure: dict[frozenset[str], str] = {}
        self._short_years: dict[str, set[int]] = {order: set() for order in ("", *_ORDERS)}
        self._order = ""
        self.warnings: list[str] = []

    def survey(self, cells: Cells, remedy: str) -> None:
        if not self._format and _as_iso(cells.values) is not None:
            return
        readings = {
            text: date_readings(text, self._format)
            for text in cells.values.drop_null().unique().to_pylist()
        }

        def among(texts: list[str]) -> Flags:
            return flags(pc.is_in(cells.values, pa.array(texts, TEXT)))

        if bad := [text for text, found in readings.items() if not found]:
            form = f"of the form {self._format}" if self._format else "in a known form"
            cells.refuse(among(bad), f"no date {form}", f'{remedy} "date_format" sets the form.')
        for text, found in readings.items():
            for order, (year, *_) in found.items():
                if year < 100:
                    self._short_years[order].add(year)
            if "" in found:
                continue
            for order in _ORDERS.keys() - found.keys() - self._ruled_out.keys():
                self._ruled_out[order] = str(cells.example(among([text])))
            for pair in ({"dmy", "mdy"}, {"dmy", "ymd"}, {"mdy", "ymd"}):
                differ = pair <= found.keys() and len({found[order] for order in pair}) == 2
                if differ and frozenset(pair) not in self._unsure:
                    self._unsure[frozenset(pair)] = str(cells.example(among([text])))

    @property
    def _possible(self) -> set[str]:
        return _ORDERS.keys() - self._ruled_out.keys()

    def settle(self, table: Iterable["DateForm"]) -> None:
        """Choose the order, with the help of the table's other columns, and then the century."""
        orders = self._possible
        if not orders:
            raise InputError(
                f"column {quoted(self._name)} mixes dates with the day first "
                f"({self._ruled_out['mdy']}) and the month first ({self._ruled_out['dmy']}). "
                "Write them all alike, best as 2024-12-31."
            )
        shown = {order for form in table if len(form._possible) == 1 for order in form._possible}
        if len(shown) == 1 and shown <= orders:
            orders = shown
        for pair, example in self._unsure.items():
            if pair <= orders:
                raise InputError(
                    f"column {quoted(self._name)} has dates such as {example}, which could have "
                    f"the {' or the '.join(_ORDERS[order] for order in sorted(pair))}. "
                    'Set "date_format", such as %d/%m/%Y or %m/%d/%Y.'
                )
        self._order = min(orders)
        years = self._short_years[""] | self._short_years[self._order]
        if years and self._first_year is None:
            self._first_year = self._choose_century(sorted(years))

    def _choose_century(self, years: list[int]) -> int:
        """The years are taken to lie as close together, and as near to the present, as they can."""
        gap, first = max(((year - years[at - 1] - 1) % 100, year) for at, year in enumerate(years))
        if gap < 10:
            raise InputError(
                f"column {quoted(self._name)} has two-digit years from all over a century. "
                'Set "first_year" to the earliest year that they can mean.'
            )
        span = 99 - gap
        latest_first = datetime.now(UTC).year + _YEARS_AHEAD - span
        first = latest_first - (latest_first - first) % 100
        self.warnings.append(
            f"Column {quoted(self._name)} has two-digit years, read as {first} to {first + span}. "
            'If that is wrong, set "first_year".'
        )
        return first

    def convert(self, texts: pa.Array) -> pa.Array:
        if not self._format and (moments := _as_iso(texts)) is not None:
            return moments
        encoded = texts.dictionary_encode()
        moments = [self._moment(text) for text in encoded.dictionary.to_pylist()]
        return pa.array(moments, pa.int64()).cast(MOMENT).take(encoded.indices)

    def _moment(self, text: str) -> int:
        readings = date_readings(text, self._format)
        year, month, day, clock = readings.get("") or readings[self._order]
        if year < 100 and self._first_year is not None:
            year = self._first_year + (year - self._first_year) % 100
        if not date_exists(year, month, day):
            raise InputError(
                f"column {quoted(self._name)} has {quoted(text)}, which is no day of "
                f'{year}. Set "first_year".'
            )
        return (date(year, month, day) - date(1970, 1, 1) + clock) // timedelta(microseconds=1)

    @property
    def notes(self) -> list[str]:
        return [_ORDERS[self._order]] if self._ruled_out or self._unsure else []
