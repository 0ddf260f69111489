"""Stata, SPSS and SAS save a date as a count. Only its display format says of what, since when."""

import re
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.raw import Clock
from alpha_ewm.errors import InputError

_DAY = 86_400
_SECOND = 1_000_000
_EPOCHS = {"sav": np.datetime64("1582-10-14", "us")}
_USUAL_EPOCH = np.datetime64("1960-01-01", "us")
# Some 30,000 years, in microseconds.
_LONGEST = 1e18
# The first day after each leap second, which Stata's %tC counts.
_LEAPS = np.array(
    [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
    + ["2017-01-01"],
    dtype="datetime64[us]",
)


def _dates(epoch: np.datetime64, seconds: float, counts: Floats) -> np.ndarray:
    return _moments(epoch, seconds, counts).astype("datetime64[D]")


def _moments(epoch: np.datetime64, seconds: float, counts: Floats) -> np.ndarray:
    return epoch + _durations(seconds, counts)


def _durations(seconds: float, counts: Floats) -> np.ndarray:
    if (np.abs(counts) * seconds > _LONGEST / _SECOND).any():
        raise InputError(
            "a column of dates or times holds a number that is far too large for one. "
            "Correct it, or give the column a plain display format."
        )
    # In two parts, as a float cannot count the microseconds since 1582.
    whole = np.floor(counts)
    unit = round(seconds * _SECOND)
    parts = np.rint((counts - whole) * unit).astype(np.int64)
    return (whole.astype(np.int64) * unit + parts).astype("timedelta64[us]")


def _with_leap_seconds(counts: Floats) -> np.ndarray:
    moments, second = _moments(_USUAL_EPOCH, 1e-3, counts), np.timedelta64(1, "s")
    starts = np.sort(_LEAPS) + np.arange(len(_LEAPS)) * second
    return moments - np.searchsorted(starts, moments, side="right") * second


def _periods(months: int, counts: Floats) -> np.ndarray:
    """The first day of each month, quarter or half-year."""
    _durations(31 * months * _DAY, counts)
    steps = (np.floor(counts).astype(np.int64) * months).astype("timedelta64[M]")
    return (np.datetime64("1960-01") + steps).astype("datetime64[D]")


def _weeks(counts: Floats) -> np.ndarray:
    """Stata starts week 1 on every 1 January, and lets week 52 run to the year's end."""
    years, weeks = np.divmod(np.floor(counts), 52)
    return _periods(12, years) + (7 * weeks).astype(np.int64).astype("timedelta64[D]")


def _formats(form: str) -> dict[str, partial[np.ndarray]]:
    epoch = _EPOCHS.get(form, _USUAL_EPOCH)
    if form == "dta":
        # %ty is absent: a year is the same number in every format.
        return {
            r"%-?t?d.*": partial(_dates, epoch, _DAY),
            r"%-?tc.*": partial(_moments, epoch, 1e-3),
            r"%-?tC.*": partial(_with_leap_seconds),
            r"%-?tw.*": partial(_weeks),
            r"%-?tm.*": partial(_periods, 1),
            r"%-?tq.*": partial(_periods, 3),
            r"%-?th.*": partial(_periods, 6),
        }
    if form == "sav":
        return {
            r"(?i)([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": partial(_dates, epoch, 1),
            r"(?i)(DATETIME|YMDHMS)[\d.]*": partial(_moments, epoch, 1),
            r"(?i)[DM]?TIME[\d.]*": partial(_durations, 1),
        }
    iso = "(?:[BE]|IS)8601"
    days = (
        rf"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DOWNAME|JULDAY|JULIAN|MONNAME|"
        rf"MONTH|MONYY|QTRR?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|YEAR|YYMON|{iso}DA|"
        r"NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE|PDJUL[GI]"
    )
    moments = (
        rf"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|{iso}(D[NTXZ]|LX)|"
        r"NLDATM[A-Z]*|[A-Z]{3}DFDT"
    )
    times = rf"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|{iso}(T[MXZ]|LZ)|NLTIM[A-Z]*"
    return {
        rf"(?i)({days})[\d.]*": partial(_dates, epoch, _DAY),
        rf"(?i)({moments})[\d.]*": partial(_moments, epoch, 1),
        rf"(?i)({times})[\d.]*": partial(_durations, 1),
    }


def clock_of(form: str, display: str | None) -> Clock | None:
    """What turns the counts of a column with this display format into dates or durations."""
    for pattern, convert in _formats(form).items():
        if re.fullmatch(pattern, display or ""):
            return partial(_read, convert)
    return None


def counted_time(
    values: pa.Array, seconds: float, kind: Literal["date", "moment", "duration"]
) -> pa.Array:
    """As R keeps them: in units of so many `seconds`, and since 1970."""
    if kind == "duration":
        return _read(partial(_durations, seconds), values)
    convert = _dates if kind == "date" else _moments
    return _read(partial(convert, np.datetime64("1970-01-01", "us"), seconds), values)


def _read(convert: partial[np.ndarray], values: pa.Array) -> pa.Array:
    counts = values.to_numpy(zero_copy_only=False).astype(np.float64)
    missing = np.isnan(counts)
    return pa.array(convert(np.where(missing, 0, counts)), mask=missing)
