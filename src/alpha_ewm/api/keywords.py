"""The names and types of the keyword options, for editors. `Study` describes and checks them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypedDict

NamesArgument = str | Sequence[str]
NumbersArgument = float | Sequence[float]


class SolveKeywords(TypedDict, total=False):
    arms: str | Sequence[str | float]
    policy_features: NamesArgument
    budget: float | None
    tree_depth: int
    min_leaf: int
    max_features: int | None
    network_width: int
    search: Literal["auto", "exact", "fast"]
    seed: int


class LearnKeywords(SolveKeywords, total=False):
    offers: str | Path | Sequence[str | Path]
    outcomes: str | Path | None
    name: str | None
    treated: str | float | None
    control: str | float | None
    take_up: str | None
    lower_is_better: bool
    unit: str | None
    weights: str | None
    cluster: str | None
    whole_clusters: bool
    strata: str | None
    id: str | None
    trim: bool
    attrition: Literal["drop", "weight"]
    incumbents: NamesArgument
    priorities: NamesArgument
    gini: NumbersArgument
    quantiles: NumbersArgument
    costs: float | str | Sequence[float | str]
    spend: float | None
    budget_curve: NumbersArgument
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
    sensitivity: NumbersArgument
    threads: int | None
    missing_values: Sequence[str | float]
    blank_as_zero: NamesArgument
    categories: NamesArgument
    numbers: NamesArgument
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
