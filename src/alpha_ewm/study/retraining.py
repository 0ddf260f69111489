"""Options that say when a retrained rule replaces the one in force."""

from typing import Literal

from pydantic import Field

from alpha_ewm.study.base import Options


class RetrainOptions(Options):
    candidate: Literal["recommended", "answer"] = "recommended"
    """For retrain: the rule that is put to the gate. recommended is the cautious choice."""
    promotion_risk: float = Field(default=0.05, gt=0, le=0.5)
    """For retrain: the chance of any false promotion, at any α, in promotion_horizon refreshes."""
    promotion_horizon: int = Field(default=12, ge=1, le=10_000)
    """For retrain: the number of refreshes that share promotion_risk."""
    min_new_rows: int = Field(default=200, ge=20)
    """For retrain: the fewest rows new to the rule in force on which it may be replaced."""
