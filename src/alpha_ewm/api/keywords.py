"""The names and types of the keyword options, for editors. `Study` describes and checks them."""

from collections.abc import Sequence
from typing import Literal, TypedDict

Names = str | Sequence[str]
Numbers = float | Sequence[float]


class SolveKeywords(TypedDict, total=False):
    arms: str | Sequence[str | float]
    policy_features: Names
    budget: float | None
    tree_depth: int
    min_leaf: int
    max_features: int | None
    network_width: int
    search: Literal["auto", "exact", "fast"]
    seed: int


class LearnKeywords(SolveKeywords, total=False):
    name: str | None
    treated: str | float | None
    control: str | float | None
    lower_is_better: bool
    unit: str | None
    weights: str | None
    cluster: str | None
    strata: str | None
    id: str | None
    trim: bool
    attrition: Literal["drop", "weight"]
    incumbents: Names
    gini: Numbers
    quantiles: Numbers
    costs: float | str | Sequence[float | str]
    spend: float | None
    budget_curve: Numbers
    groups: str | None
    parity_gap: float | None
    no_harm: bool
    no_harm_tolerance: float
    mean_floor: float | None
    score: Literal["doubly_robust", "ipw", "plug_in"]
    shrinkage: float
    folds: int
    repeats: int
    bootstrap: int
    level: float
    sensitivity: Numbers
    threads: int | None
    missing_values: Sequence[str | float]
    categories: Names
    numbers: Names
    decimal: Literal[".", ","] | None
    date_format: str | None
    first_year: int | None
    encoding: str | None
    delimiter: str | None
    header_row: int | None
    last_row: int | None
    sheet: str | int | None
    query: str | None
    checksum: str | None
