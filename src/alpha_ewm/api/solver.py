"""A solver on its own: features and rewards in, a policy out."""

import warnings
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alpha_ewm.api.keywords import SolveKeywords
from alpha_ewm.common.arrays import Floats, stacked
from alpha_ewm.common.threads import one_thread
from alpha_ewm.data.arrow_tables import FRAME_KINDS, AnyFrame, as_pandas
from alpha_ewm.data.cells.column import Need
from alpha_ewm.data.columns import Selection
from alpha_ewm.data.encoding import LARGEST_VALUE, build_features
from alpha_ewm.data.frames import read_frame, warn_of_other_order
from alpha_ewm.data.terms import term_columns
from alpha_ewm.errors import AlphaEWMWarning, InputError
from alpha_ewm.policies.policy import Policy, remembering
from alpha_ewm.search.constraints import budget_limits
from alpha_ewm.solvers.factory import solver_of
from alpha_ewm.study import Study
from alpha_ewm.study.arm_options import refusal_of_several
from alpha_ewm.study.classes import require_class
from alpha_ewm.study.fields import describe_options
from alpha_ewm.study.idle import idle_in_classes, idle_warnings
from alpha_ewm.study.option_groups import ReadOptions, SolveOptions


@describe_options(Study, further=SolveKeywords.__annotations__)
def solve(
    features: AnyFrame,
    rewards: ArrayLike | AnyFrame,
    policy_class: str = "linear",
    **options: Unpack[SolveKeywords],
) -> Policy:
    """Find the rule of a class with the highest total reward over the rows that it treats.

    Parameters
    ----------
    features : pandas, Polars or Arrow table
        One row for each person. The rule may use every column, unless `policy_features` is given.
    rewards : array-like of float
        What treating each row gains, matched by position. Or a frame with the reward of each
        arm in a column of its name, the control first.
    policy_class : str, default "linear"
        One of simple, threshold, linear, tree, network and first_best.
    **options
        The options of `Study` that shape a rule. `help(solve)` describes them.

    Returns
    -------
    Policy
        The best rule found. Its `exact` says whether it is proven best.

    Raises
    ------
    InputError
        If an option is refused, or the rewards are not one finite number for each row.

    Examples
    --------
    >>> import alpha_ewm, pandas as pd
    >>> people = pd.DataFrame({"age": [20, 30, 40, 50]})
    >>> alpha_ewm.solve(people, [2, 1, -1, -3], policy_class="threshold").text
    'treat if age < 35'
    """
    require_class(policy_class)
    features, rewards = (as_pandas(one, without_index=True) for one in (features, rewards))
    given: dict[str, Any] = dict(options)
    if isinstance(rewards, pd.DataFrame) and rewards.shape[1] > 1:
        given["arms"] = given.get("arms") or list(rewards.columns)
    settings = SolveOptions.of(**given)
    if settings.several_arms and (refusal := refusal_of_several(settings, (policy_class,))):
        raise InputError(refusal)
    if not isinstance(features, pd.DataFrame) or features.empty:
        raise InputError(f"features must be {FRAME_KINDS}, with at least one row and column.")
    warn_of_other_order(features, rewards, "rewards")
    gains = _read_rewards(rewards, len(features), settings.arms)
    raw = read_frame(features)
    terms = settings.policy_features or raw.names
    needs = [Need(name, None, is_feature=True) for name in term_columns(terms, raw.names)]
    selection = Selection(raw, needs, ReadOptions())
    typed = selection.type_whole(selection.read_whole())
    encoded = build_features(typed, terms)
    for remark in (*selection.warnings, *idle_warnings(settings, idle_in_classes([policy_class]))):
        warnings.warn(remark, AlphaEWMWarning, stacklevel=2)
    limits = budget_limits(gains.shape, settings.budget)
    with one_thread():
        (solution,) = solver_of(policy_class, encoded, settings, limits).solve(gains[None])
    assert solution is not None
    policy = Policy(policy_class, policy_class, None, encoded.specs, solution.rule, solution.exact)
    return remembering(policy, selection.memories(typed))


def _read_rewards(rewards: Any, rows: int, arms: tuple[str, ...]) -> Floats:
    """Treatments × rows, each counted from the control's."""
    if isinstance(rewards, pd.DataFrame) and set(named := [*map(str, rewards)]) == set(arms):
        rewards = rewards.iloc[:, [*map(named.index, arms)]]
    if isinstance(rewards, pd.DataFrame | pd.Series) and rewards.isna().to_numpy().any():
        rewards = rewards.astype(object).where(rewards.notna(), np.nan)  # A null is no float.
    try:
        # NumPy would turn dates and complex numbers into floats, and lift a mask, without a word.
        if (dtype := np.asarray(rewards).dtype).kind in "cmM":
            raise TypeError(f"they are of type {dtype}")
        gains = np.ma.array(rewards, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"rewards must be numbers: {error}.") from None
    if gains.shape != ((rows, len(arms)) if arms else (rows,)):
        cells = f"each of the {rows:,} rows" + f" and {len(arms)} arms" * bool(arms)
        raise InputError(
            f"rewards must hold one number for {cells}, "
            f"but has shape {gains.shape}. Give the gain from treating each row, or a frame with "
            "a column for each arm."
        )
    if (bad := np.flatnonzero(~np.isfinite(gains).reshape(rows, -1).all(axis=1))).size:
        raise InputError(
            f"rewards is missing or infinite in {bad.size:,} rows, first at position {bad[0]}. "
            "Correct them, or leave those rows out."
        )
    if gains.any() and not 1 / LARGEST_VALUE <= np.abs(gains).max() <= LARGEST_VALUE:
        raise InputError("rewards are too large or too small to compute with. Rescale them.")
    return np.ascontiguousarray(stacked(gains.T[1:] - gains.T[0]) if arms else gains)
