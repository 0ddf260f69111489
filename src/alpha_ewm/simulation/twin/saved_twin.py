"""A twin on disk, and as a design. Using one needs neither JAX nor the real data."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import ValidationError

from alpha_ewm.common.entry import Entry
from alpha_ewm.errors import InputError
from alpha_ewm.simulation.design import Design
from alpha_ewm.simulation.population import FinitePopulation

CARD, PEOPLE = "twin.json", "people.parquet"
CONTROL, TREATED = "(outcome if untreated)", "(outcome if treated)"
PROPENSITY = "(propensity)"
_REMEDY = "Name a folder that `alpha-ewm twin` wrote, or train the twin again."


class Card(Entry):
    """The content of twin.json."""

    format: Literal[1] = 1
    name: str
    options: dict[str, Any]
    """The study's options, as far as they apply to samples from the twin."""
    real_rows: int
    real_digest: str
    people: int
    steps: int
    seed: int
    rank_gaps: dict[str, float]
    """The generator's largest error in each distribution function, before it was calibrated."""
    notes: tuple[str, ...]
    """What the twin leaves out of the real study."""
    people_sha256: str


@dataclass(frozen=True, eq=False)
class TwinDesign(Design):
    card: Card
    people: pd.DataFrame

    @property
    def identity(self) -> str:
        return self.card.people_sha256

    @property
    def notes(self) -> tuple[str, ...]:
        return self.card.notes

    def draw(self, rows: int, seed: int) -> pd.DataFrame:
        # With replacement, so that rows are independent at any sample size.
        rng = np.random.default_rng(seed)
        frame = self.people.take(rng.integers(len(self.people), size=rows)).reset_index(drop=True)
        return observe(frame, self.options, rng)

    @cached_property
    def population(self) -> FinitePopulation:
        sign = -1 if self.options.get("lower_is_better") else 1
        outcomes = (sign * self.people[arm].to_numpy() for arm in (CONTROL, TREATED))
        return FinitePopulation(self.people.drop(columns=[CONTROL, TREATED]), *outcomes)


def observe(
    people: pd.DataFrame, options: dict[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    """What a study of these people would record: an arm, and the outcome under that arm."""
    propensity = options["propensity"]
    if propensity == "estimate":
        # The covariates were generated given the arm, so the arm carries the real selection.
        treat = people[options["treatment"]].to_numpy() == 1
    else:
        chance = people[propensity].to_numpy() if isinstance(propensity, str) else propensity
        treat = rng.random(len(people)) < chance
    frame = people.drop(columns=[CONTROL, TREATED])
    frame[options["treatment"]] = treat.astype(int)
    frame[options["outcome"]] = np.where(treat, people[TREATED], people[CONTROL])
    return frame


def read_card(folder: Path) -> Card:
    try:
        return Card.model_validate_json((folder / CARD).read_bytes())
    except OSError as error:
        raise InputError(f'cannot open "{folder / CARD}": {error.strerror}. {_REMEDY}') from None
    except ValidationError:
        raise InputError(f'"{folder / CARD}" is damaged or of another version. {_REMEDY}') from None


def twin_identity(folder: Path) -> str:
    return read_card(folder).people_sha256


def load_twin(folder: str | Path) -> TwinDesign:
    folder = Path(folder)
    card, path = read_card(folder), folder / PEOPLE
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != card.people_sha256:
        raise InputError(f'"{path}" is missing, or was changed after it was saved. {_REMEDY}')
    summary = f"{card.people:,} synthetic people, learned from {card.real_rows:,} real ones"
    return TwinDesign(f"{card.name}-twin", summary, card.options, card, pd.read_parquet(path))
