"""Numbers as people read them, at any scale."""

import math
from datetime import date, timedelta

MISSING = "–"


def decimals_for(error: float) -> int:
    """The decimals that show two digits of an error; negative when it runs to hundreds."""
    return 1 - math.floor(math.log10(error))


def fixed(value: float, decimals: int) -> str:
    """`value` to that many decimals, or with an exponent where they would be mostly zeros."""
    if (decimals > 7 and abs(value) < 1e-3) or abs(value) >= 1e13:
        if round(value, decimals) == 0:
            return "0"
        digits = math.floor(math.log10(abs(value))) + decimals
        return f"{value:.{min(max(digits, 0), 15)}e}".replace("-", "−")
    return f"{value:z,.{max(decimals, 0)}f}".replace("-", "−")


def significant(value: float, digits: int = 3) -> str:
    """`value` to at least that many digits, without trailing zeros."""
    if value == 0:
        return "0"
    mantissa, mark, exponent = fixed(value, decimals_for(abs(value)) + digits - 2).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent


def percent(share: float, decimals: int = 0) -> str:
    """Reads 0% or 100% only for no one and everyone."""
    step = 10.0**-decimals
    if 1e-9 < share < step / 200:
        return f"<{step:g}%"
    if 1e-9 < 1 - share < step / 200:
        return f">{100 - step:g}%"
    return f"{fixed(100 * share, decimals)}%"


def stated_percent(share: float) -> str:
    """A share that the user chose, such as α, with all its digits."""
    return f"{100 * share:g}%"


def day(days: float) -> str:
    return (date(1970, 1, 1) + timedelta(days=round(days))).isoformat()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
