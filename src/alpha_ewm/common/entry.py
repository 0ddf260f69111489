"""The base of everything that results.json holds."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

Interval = tuple[float, float]


class Entry(BaseModel):
    """Frozen, and never NaN or infinite: a figure that was not computed is None."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


def if_any(default: Any) -> Any:
    """A field that only some studies fill, such as those with costs. Others' files leave it out."""
    return Field(default=default, exclude_if=lambda value: value == default)
