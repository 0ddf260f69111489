"""The study: every option of a run, validated once, from a TOML file, flags or Python."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from alpha_ewm.errors import InputError
from alpha_ewm.study.arm_options import (
    read_chance,
    read_cost,
    refusal_of_several,
    require_agreement,
)
from alpha_ewm.study.classes import POLICY_CLASSES, require_class
from alpha_ewm.study.fields import Listed, Names, Share, as_list, code_as_text
from alpha_ewm.study.option_groups import OperatingOptions, ReadOptions, RetrainOptions, RuleOptions
from alpha_ewm.study.study_file import read_study_file

BASELINE_NAMES = ("treat_none", "treat_all", "lottery")
MOST_POLICY_FEATURES = 500


def is_limited(budget: float | None, spend: float | None) -> bool:
    """Places or money are short."""
    return spend is not None or (budget or 1) < 1


class Study(RetrainOptions, OperatingOptions, ReadOptions, RuleOptions):
    """What to learn, from which data: every option of a run.

    Build one with `Study.of`, which refuses bad options with an `InputError`. Called directly,
    the class raises Pydantic's `ValidationError`.
    """

    data: str | None = Field(default=None, repr=False)
    """Path or URL of the data, or the URL of a database."""
    offers: Names = ()
    """The files that `assign --explore` wrote: paths or patterns. Their rows join the data's."""
    outcomes: str | None = Field(default=None, repr=False)
    """Path or URL of a table with the id and the outcome of the people in offers."""
    name: str | None = Field(default=None, min_length=1, max_length=200)
    """Names the MLflow experiment and registered models. By default the file's name."""
    outcome: str
    """Column of the outcome."""
    treatment: str
    """Column of the treatment."""
    covariates: Names = Field(min_length=1, max_length=2000)
    """Columns measured before treatment."""
    treated: str | None = None
    """The treatment column's value for the treated arm."""
    control: str | None = None
    """The treatment column's value for the control arm."""
    take_up: str | None = None
    """0/1 column of who took part, where the treatment is an offer that not everyone takes."""
    lower_is_better: bool = False
    """The worst-off have the highest outcomes."""
    unit: str | None = Field(default=None, max_length=40)
    """Unit of the outcome, for the report's axes: "dollars", "weeks"."""

    propensity: float | str | tuple[float | str, ...] = "estimate"
    """The chance of treatment: a number, a column, or "estimate". With arms, one for each."""
    weights: str | None = None
    """Column of sampling weights."""
    cluster: str | None = None
    """Column of the units that were sampled or assigned together."""
    whole_clusters: bool = False
    """Rules decide for whole clusters, from their members' means. Places then count clusters."""
    strata: str | None = None
    """Column of randomisation strata. The propensity is each one's share of treated units."""
    id: str | None = None
    """Column that identifies a person."""
    trim: bool = False
    """Leave out rows without overlap, which changes the population."""
    attrition: Literal["drop", "weight"] = "drop"
    """Rows with no outcome: drop them, or let like rows of their arm stand in by weighting."""

    alphas: Annotated[tuple[Share, ...], Listed] = Field(
        default=(0.1, 0.25, 0.5, 1.0), min_length=1, max_length=50
    )
    """Shares of worst-off people, each in (0, 1]. 1 is the ordinary mean."""
    policy_classes: Names = Field(default=("linear",), min_length=1)
    """Of simple, threshold, linear, tree, network and first_best."""
    policy_features: Names = Field(default=(), max_length=MOST_POLICY_FEATURES)
    """Columns or terms (edu^2, age*edu, log1p(income)) for the rule. By default the covariates."""
    incumbents: Names = Field(default=(), max_length=50)
    """0/1 columns that hold existing rules, evaluated as baselines."""
    priorities: Names = Field(default=(), max_length=20)
    """Columns that hold existing rankings, highest first. -income puts the lowest first."""
    gini: Annotated[tuple[Annotated[float, Field(ge=2, le=50)], ...], Listed] = Field(
        default=(), max_length=10
    )
    """Also learn rules for the extended Gini welfare with these k. 3 is the standard."""
    quantiles: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], Listed] = Field(
        default=(), max_length=10
    )
    """Also learn the rules that maximise these quantiles of the outcome."""

    budget: Share | None = None
    """The largest share that may be treated."""
    costs: tuple[float | str, ...] = ()
    """What each arm but the control costs for one person: a number or a column."""
    spend: float | None = None
    """The largest mean cost per person, over the treated and the untreated."""
    budget_curve: Annotated[tuple[Annotated[float, Field(gt=0)], ...], Listed] = Field(
        default=(), max_length=20
    )
    """Budgets at which to trace held-out welfare; with costs, amounts to spend."""
    groups: str | None = None
    """Column of groups, for each of which the treated share, welfare and gain are reported."""
    parity_gap: float | None = Field(default=None, ge=0, le=1)
    """The most by which the treated shares of two groups may differ."""
    no_harm: bool = False
    """The outcome distribution must dominate the one under no treatment."""
    no_harm_tolerance: float = Field(default=0.005, ge=0, le=0.5)
    """By how much the share of people below an outcome may grow under no_harm."""
    mean_floor: float | None = None
    """The worst mean outcome allowed: a ceiling, when lower is better."""

    score: Literal["doubly_robust", "ipw", "plug_in"] = "doubly_robust"
    """The form of the scores. plug_in only steers the search: it has no valid standard error."""
    shrinkage: float = Field(default=0.0, ge=0, lt=1)
    """Search on scores moved this share of the way to the outcome models' predictions."""
    folds: int = Field(default=5, ge=2, le=50)
    """Folds for cross-fitting and for held-out welfare. Beyond 400,000 rows two may stand in for
    the usual five."""
    repeats: int = Field(default=1, ge=1, le=50)
    """Times to repeat the cross-fitting on new folds, so that the seed matters less."""
    bootstrap: int = Field(default=100, ge=0, le=10_000)
    """Draws for the uniform interval. 0 skips it."""
    level: float = Field(default=0.95, ge=0.5, le=0.999999)
    """Confidence level of every interval."""
    sensitivity: Annotated[tuple[float, ...], Listed] = Field(default=(), max_length=20)
    """Odds, from 1 to 1000, by which a hidden factor may sway treatment. The gains get bounds."""

    @property
    def feature_terms(self) -> tuple[str, ...]:
        return self.policy_features or self.covariates

    @property
    def answers_by_card(self) -> bool:
        """Places or money are short and no class was named, so the answer is the card."""
        return is_limited(self.budget, self.spend) and "policy_classes" not in self.model_fields_set

    @property
    def sign(self) -> int:
        """Multiplies the user's outcome to make higher better, and back."""
        return -1 if self.lower_is_better else 1

    @property
    def may_use_halves(self) -> bool:
        """Two folds may replace the usual number, if there are rows to spare."""
        return self.folds == Study.model_fields["folds"].default and self.search != "exact"

    @property
    def plug_in_share(self) -> float:
        """The weight of the models' predictions in the scores that the search sees."""
        return 1.0 if self.score == "plug_in" else self.shrinkage

    @field_validator("data", "outcomes", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, Path) else value

    @field_validator("offers", mode="before")
    @classmethod
    def _paths_as_text(cls, values: Any) -> Any:
        return tuple(str(one) if isinstance(one, Path) else one for one in as_list(values))

    @field_validator("treated", "control", mode="before")
    @classmethod
    def _code_as_text(cls, value: Any) -> Any:
        return None if value is None else code_as_text(value)

    @field_validator("propensity", mode="before")
    @classmethod
    def _chances(cls, value: Any, info: ValidationInfo) -> Any:
        # Without arms, a comma is part of a column's name.
        is_whole = isinstance(value, str) and info.data.get("arms") == ()
        if is_whole or value is None or len(values := as_list(value)) == 1:
            return read_chance(value)
        if not 1 < len(values) <= 12:
            raise ValueError('give a number, the name of a column, or "estimate".')
        return tuple(map(read_chance, values))

    @field_validator("costs", mode="before")
    @classmethod
    def _costs(cls, values: Any) -> tuple[float | str, ...]:
        return tuple(map(read_cost, as_list(values)))

    @field_validator("spend")
    @classmethod
    def _buys_something(cls, value: float | None) -> float | None:
        if value is not None and value <= 0:
            raise ValueError(f"no rule can buy a treatment with {value:g}. Give a positive amount.")
        return value

    @field_validator("alphas", "gini", "quantiles", "budget_curve", "sensitivity")
    @classmethod
    def _in_order(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        # Names of files and runs show six digits, so values that agree that far would collide.
        _refuse_repeats(tuple(f"{value:g}" for value in values))
        return tuple(sorted(values))

    @field_validator("covariates", "policy_features", "policy_classes", "incumbents", "priorities")
    @classmethod
    def _once_each(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        _refuse_repeats(values)
        return values

    @field_validator("policy_classes")
    @classmethod
    def _known_classes(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(require_class(value) for value in values)

    @field_validator("incumbents")
    @classmethod
    def _free_names(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        learned = re.compile(rf"({'|'.join(POLICY_CLASSES)})-(gini-|quantile-)?[\d.]+")
        for value in values:
            if value.casefold() in BASELINE_NAMES or learned.fullmatch(value):
                raise ValueError(f'"{value}" is the name of one of our rules. Rename the column.')
        return values

    @field_validator("sensitivity")
    @classmethod
    def _odds(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        for value in values:
            if not 1 <= value <= 1000:
                raise ValueError(
                    f"odds lie between 1 and 1000, but got {value:g}. 1 is no hidden factor, and 2 "
                    "one that can double or halve a person's odds of treatment."
                )
        return values

    @field_validator("bootstrap")
    @classmethod
    def _enough_draws(cls, value: int) -> int:
        if value == 1:
            raise ValueError("one draw has no spread. Give 100 or more, or 0 to skip the interval.")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.parity_gap is not None and self.groups is None:
            raise ValueError('option "parity_gap" needs "groups", the column of the groups.')
        if bool(self.offers) != bool(self.outcomes):
            raise ValueError(
                '"offers" and "outcomes" go together: the files that `assign --explore` writes, '
                "and the table of those people's outcomes. Set both, even before either exists."
            )
        if self.offers and self.id is None:
            raise ValueError('option "offers" needs "id", the column that joins them to outcomes.')
        if self.whole_clusters and self.cluster is None:
            raise ValueError('option "whole_clusters" needs "cluster", the column of the clusters.')
        if self.strata is not None and self.propensity != "estimate":
            raise ValueError('"strata" sets the propensity, so leave out "propensity" or "strata".')
        if self.shrinkage and self.score != "doubly_robust":
            raise ValueError(f'"shrinkage" has no effect on score = "{self.score}". Drop one.')
        if self.treated is not None and self.treated == self.control:
            raise ValueError(f'"treated" and "control" are both "{self.treated}". Name two arms.')
        if self.several_arms and (refusal := refusal_of_several(self, self.policy_classes)):
            raise ValueError(refusal)
        require_agreement(self)
        return self


def require_learnable(study: Study) -> None:
    """A study that only judges a saved rule may have more covariates than a rule can use."""
    if (count := len(study.feature_terms)) > MOST_POLICY_FEATURES:
        raise InputError(
            f'option "policy_features" takes at most {MOST_POLICY_FEATURES} values, and is by '
            f"default the {count:,} covariates. List those that the rule may use."
        )


def _refuse_repeats(values: tuple[str, ...]) -> None:
    seen: set[str] = set()
    for value in values:
        if value in seen:
            raise ValueError(f'"{value}" is listed twice. List it once.')
        seen.add(value)


def load_study(path: str | Path | None = None, **overrides: Any) -> Study:
    """The study in a TOML file, if one is given, with `overrides` on top."""
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(
            f"study must be a Study or the path of a study file, but got {type(path).__name__}. "
            "Pass options as keywords."
        )
    options = {} if path is None else read_study_file(Path(path))
    return Study.of(**options | overrides)
