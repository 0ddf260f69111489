"""Options that say how a table is read."""

import io
import re
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from alpha_ewm.errors import InputError
from alpha_ewm.study.base import Names, Options, as_list

HASH_BY_LENGTH = {32: "md5", 40: "sha1", 64: "sha256", 128: "sha512"}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_APPLIES_TO = {
    "sheet": ("a workbook", {"workbook"}),
    "query": ("a database", {"sqlite", "database"}),
    "delimiter": ("a text file", {"text"}),
    "header_row": ("a text file or workbook", {"text", "workbook"}),
    "last_row": ("a text file or workbook", {"text", "workbook"}),
    "checksum": (
        "a file",
        {"text", "workbook", "parquet", "sqlite", "dta", "sav", "sas7bdat", "xport"},
    ),
}


class ReadOptions(Options):
    missing_values: Names = ()
    """Text, codes or value labels that mean "missing", besides blanks, NA, N/A and a full stop."""
    categories: Names = ()
    """Columns to read as categories, though they hold numbers or dates."""
    numbers: Names = ()
    """Columns to read as numbers, though their values have labels."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, "." or ",". By default the one that the numbers show."""
    date_format: str | None = None
    """How dates are written, such as %d/%m/%Y. By default the form that the dates show."""
    first_year: int | None = Field(default=None, ge=1000, le=9000)
    """The earliest year that a two-digit year can mean: with 1920, 19 is 2019 and 20 is 1920."""
    encoding: str | None = None
    """Encoding of a text, Stata, SPSS or SAS file, such as cp1250. By default detected."""
    delimiter: str | None = None
    """What separates the cells of a text file: a character, tab or space. By default detected."""
    header_row: int | None = Field(default=None, ge=1, le=10_000)
    """Line or row of the column names, counted from 1. By default detected."""
    last_row: int | None = Field(default=None, ge=2)
    """The last line or row of the data, where totals or notes follow it."""
    sheet: str | None = None
    """Sheet of a workbook, by name or by number from 1. By default the one with the columns."""
    query: str | None = Field(default=None, repr=False)
    """The SQL query that gives the rows, when the data is a database."""
    checksum: str | None = None
    """The file's SHA-256 in hexadecimal (or SHA-512, SHA-1, MD5). Any other file is refused."""

    @field_validator("missing_values", mode="before")
    @classmethod
    def _codes_as_text(cls, values: Any) -> tuple[str, ...]:
        return tuple(str(value) for value in as_list(values))

    @field_validator("sheet", mode="before")
    @classmethod
    def _sheet_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _DELIMITERS.get(value.lower(), value)
        if len(value) != 1 or not value.isascii() or value.isalnum() or value in '"\r\n\0':
            raise ValueError(f'give one punctuation mark, "tab" or "space", not {value!r}.')
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{value}" is no encoding. Try utf-8, utf-16 or cp1252.') from None
        return value

    @field_validator("date_format")
    @classmethod
    def _whole_date(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            year = datetime.strptime(datetime(2001, 2, 3).astimezone().strftime(value), value).year
        except (ValueError, re.error):
            year = None
        if year != 2001:
            raise ValueError(f'"{value}" does not describe a date. Write it like %d/%m/%Y.')
        return value

    @field_validator("checksum")
    @classmethod
    def _hexadecimal(cls, value: str | None) -> str | None:
        if value is None:
            return None
        name, _, digits = value.strip().lower().rpartition(":")
        expected = HASH_BY_LENGTH.get(len(digits))
        if not (expected and re.fullmatch("[0-9a-f]+", digits) and name in ("", expected)):
            raise ValueError("give the 64 hexadecimal digits that `sha256sum FILE` prints.")
        return digits

    @model_validator(mode="after")
    def _one_kind_each(self) -> Self:
        if both := sorted(set(self.categories) & set(self.numbers)):
            raise ValueError(f'"{both[0]}" is under both "categories" and "numbers". Choose one.')
        return self


def require_applicable(options: ReadOptions, form: str) -> None:
    for option, (needs, forms) in _APPLIES_TO.items():
        if getattr(options, option) is not None and form not in forms:
            raise InputError(
                f'option "{option}" is for {needs}, which this data is not. Leave the option out.'
            )
