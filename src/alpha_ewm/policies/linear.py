"""Linear rules: treat where a weighted sum of the features passes a cutoff."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Column, Factor, Feature
from alpha_ewm.policies.base import Rule

# Each term can move a floating-point sum from the decimal one by this share of the terms' sizes.
ROUNDING = 2.0**-52


class Term(Column):
    coefficient: float


class LinearRule(Rule):
    """Treat if the sum of the terms exceeds `cutoff`, with all numbers read as decimals.

    With no terms the sum is 0, so a negative cutoff treats everyone and any other no one.
    """

    kind: Literal["linear"] = "linear"
    terms: tuple[Term, ...]
    cutoff: float

    @model_validator(mode="after")
    def _terms_count(self) -> Self:
        if any(term.coefficient == 0 for term in self.terms):
            raise ValueError("a term's coefficient must not be zero")
        if len({(term.feature, term.level, term.missing) for term in self.terms}) < len(self.terms):
            raise ValueError("two terms weigh the same column")
        return self

    def gain(self, values: Floats) -> Floats:
        """The sum of the terms."""
        return sum(self._parts(values), np.zeros(len(values)))

    def _parts(self, values: Floats) -> Iterator[Floats]:
        """A row has one level of a category, so one look-up serves all the terms of its levels."""
        for feature, own in groupby(self.terms, lambda t: None if t.level is None else t.feature):
            if feature is None:
                yield from (term.coefficient * term.read(values) for term in own)
                continue
            levels, weights = zip(*((term.level, term.coefficient) for term in own), strict=True)
            table = np.zeros(max(levels) + 2)  # Its last entry serves every other value.
            table[list(levels)] = weights
            codes = np.nan_to_num(values[:, feature], nan=len(table)).astype(np.int64)
            yield table.take(codes, mode="clip")

    def assign(self, values: Floats) -> Flags:
        # Term by term, as a matrix product would add in an order that depends on the machine.
        score, size = np.zeros((2, len(values)))
        for part in self._parts(values):
            score += part
            size += np.abs(part)
        treat = score > self.cutoff
        close = np.abs(score - self.cutoff) < (len(self.terms) + 2) * ROUNDING * size
        if close.any():
            treat[close] = self._assign_in_decimals(values[close])
        return treat

    def _assign_in_decimals(self, values: Floats) -> Flags:
        """As with pen and paper, where 0.1 + 0.2 does not exceed 0.3."""
        columns = np.column_stack([term.read(values) for term in self.terms])
        distinct, places = np.unique(columns, axis=0, return_inverse=True)
        coefficients = [Fraction(repr(term.coefficient)) for term in self.terms]
        scores = [
            sum(weight * Fraction(repr(x)) for weight, x in zip(coefficients, row, strict=True))
            for row in distinct.tolist()
        ]
        return (np.array(scores) > Fraction(repr(self.cutoff)))[places]

    def describe(self, specs: Sequence[Feature]) -> str:
        if not self.terms:
            return "treat everyone" if self.cutoff < 0 else "treat no one"
        sign = 1 if self.terms[0].coefficient > 0 else -1
        test = f"{self._sum(specs, sign)} {'>' if sign > 0 else '<'}"
        where = f", where {'; '.join(notes)}" if (notes := self.notes(specs)) else ""
        return f"treat if {test} {_number(sign * self.cutoff)}{where}"

    def less_cutoff(self, specs: Sequence[Feature]) -> str:
        """As in "2*age - 60"."""
        if not self.terms:
            return _number(-self.cutoff)
        rest = f" {'-' if self.cutoff > 0 else '+'} {_number(abs(self.cutoff))}"
        return self._sum(specs, 1) + rest * bool(self.cutoff)

    def notes(self, specs: Sequence[Feature]) -> list[str]:
        """What the reader must be told about the terms."""
        notes = (note for term in self.terms for note in term_label(term, specs[term.feature])[1])
        return list(dict.fromkeys(notes))

    def _sum(self, specs: Sequence[Feature], sign: int) -> str:
        total = ""
        for term in self.terms:
            label = term_label(term, specs[term.feature])[0]
            factor = "" if abs(term.coefficient) == 1 else f"{_number(abs(term.coefficient))}*"
            total += f" {'+' if sign * term.coefficient > 0 else '-'} {factor}{label}"
        return total[3:] if total.startswith(" + ") else f"-{total[3:]}"

    def used(self) -> set[int]:
        return {term.feature for term in self.terms}


def term_label(term: Term, spec: Feature) -> tuple[str, list[str]]:
    """How a term's column is written, and what the reader must be told about it."""
    if term.missing or term.level is not None:
        state = "missing" if term.level is None else f'"{spec.levels[term.level]}"'
        return f"[{spec.name} is {state}]", ["[...] is 1 if true and 0 if not"]
    # A column called "net-pay" or "2019" must not be read as arithmetic.
    plain = spec.factors == (Factor(column=spec.name),)
    label = (
        f"`{spec.name}`" if plain and not re.fullmatch(r"[^\W\d][\w.]*", spec.name) else spec.name
    )
    notes = []
    if spec.kind == "date":
        label = f"days({label})"
        notes.append("days(...) counts from 1970-01-01")
    if term.fill is not None:
        notes.append(f"a missing {label} counts as {_number(term.fill)}")
    return label, notes


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")
