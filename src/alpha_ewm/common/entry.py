"""The base of everything that results.json holds."""

from pydantic import BaseModel, ConfigDict

Interval = tuple[float, float]


class Entry(BaseModel):
    """Frozen, and never NaN or infinite: a figure that was not computed is None."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)
