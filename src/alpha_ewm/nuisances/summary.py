"""What results.json says about the models."""

from alpha_ewm.common.entry import Entry


class NuisanceFit(Entry):
    propensity_source: str
    """stated, column or strata; the best of the default models; or the user's estimator."""
    propensity_log_loss: dict[str, float]
    """Held-out log loss of each candidate, when the propensity was estimated."""
    propensity_clipped: int
    outcome_model: str
    outcome_r2_control: float | None
    outcome_r2_treated: float | None
    knots: tuple[float, ...]
