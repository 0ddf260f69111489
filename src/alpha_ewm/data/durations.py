"""Lengths of time: days to a rule, and hours, minutes and seconds as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# pandas writes "1 days 13:30:00", and Python "1 day, 13:30:00".
_WRITTEN = (
    r"^(?:(?P<days>-?\d+) days?,? ?\+?)?(?:(?P<minus>-?)(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?)?$"
)
_MICROSECONDS = {"days": 86_400e6, "hours": 3600e6, "minutes": 60e6, "seconds": 1e6}


def in_days(values: pa.Array) -> pa.Array:
    days = values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
    return pa.array(days, from_pandas=True)


def duration_text(microseconds: int) -> str:
    """As a spreadsheet reads it back: 37:30:00."""
    seconds, fraction = divmod(abs(microseconds), 10**6)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "-" * (microseconds < 0) + f"{clock}.{fraction:06}".rstrip("0").removesuffix(".")


def durations_as_text(values: pa.Array) -> pa.Array:
    encoded = values.cast(pa.duration("us"), safe=False).cast(pa.int64()).dictionary_encode()
    texts = pa.array(map(duration_text, encoded.dictionary.to_pylist()), pa.large_string())
    return texts.take(encoded.indices)


def as_durations(texts: pa.Array) -> pa.Array | None:
    """The texts as durations, if all are written as one."""
    for some in (texts[:50], texts):
        parts = pc.extract_regex(some, _WRITTEN)
        if parts.null_count > some.null_count:
            return None

    def amount(unit: str) -> np.ndarray:
        digits = pc.replace_substring_regex(parts.field(unit).fill_null(""), "^$", "0")
        return digits.cast(pa.float64()).to_numpy() * _MICROSECONDS[unit]

    sign = np.where(pc.equal(parts.field("minus").fill_null(""), "-"), -1, 1)
    total = amount("days") + sign * (amount("hours") + amount("minutes") + amount("seconds"))
    missing = texts.is_null().to_numpy(zero_copy_only=False)
    return pa.array(np.rint(total).astype("timedelta64[us]"), mask=missing)
