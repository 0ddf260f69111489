"""An answer in the fewest words: a linear rule as two sums, and a tree with no dead clause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule, Term, term_label
from alpha_ewm.policies.lottery import GroupLotteryRule, MixedRule
from alpha_ewm.policies.question import Question
from alpha_ewm.policies.scorecard import ScorecardRule
from alpha_ewm.policies.tree import Path, TreeRule


def read_out(rule: Rule, specs: Sequence[Feature]) -> str:
    if isinstance(rule, ScorecardRule):
        return rule.read_out(specs)
    if isinstance(rule, GroupLotteryRule):
        return rule.around(read_out(rule.first, specs), _others_in_group(rule, specs))
    if isinstance(rule, MixedRule):
        return rule.told(lambda part: read_out(part, specs))
    if isinstance(rule, TreeRule) and rule.arms:
        return rule.by_decision(rule.decisions(), lambda part: read_out(part, specs))
    if isinstance(rule, LinearRule) and rule.terms:
        return _inequality(rule, specs)
    if isinstance(rule, HighestRule) and all(
        isinstance(index, LinearRule | None) for index in rule.indices
    ):
        return _most_points(rule, specs)
    if isinstance(rule, TreeRule) and len({treat for _, treat in rule.root.leaves()}) == 2:
        return _alternatives(rule, specs)
    return rule.describe(specs)


def _others_in_group(rule: GroupLotteryRule, specs: Sequence[Feature]) -> str:
    """Without those who are already treated, if that is shorter."""
    whole, first, group = read_out(rule.group, specs), rule.first, rule.group
    if not isinstance(first, TreeRule) or not isinstance(group, TreeRule):
        return whole
    inside = [path for path, treat in group.root.leaves() if treat]
    left = [one + path for path, treat in first.root.leaves() if not treat for one in inside]
    left = [path for path in left if _is_possible(path, specs)]
    return min(whole, f"treat if {condition(left[0], specs)}", key=len) if len(left) == 1 else whole


def condition(path: Path, specs: Sequence[Feature]) -> str:
    """What is true of the people in a leaf, with one claim for each feature."""
    claims = [own.claim(at, specs) for at, own in sorted(_box(path, specs).items())]
    if len(claims) > 1:
        claims = [f"({claim})" if claim.endswith(" or is missing") else claim for claim in claims]
    return " and ".join(claims) or "everyone"


@dataclass(frozen=True)
class _Values:
    """Of one feature: those from `low` to below `high`, or some `levels`; and perhaps no value."""

    low: float
    high: float
    levels: frozenset[int]
    missing: bool

    @classmethod
    def giving(cls, question: Question, answer: bool, spec: Feature) -> "_Values":
        missing, every = spec.has_missing and question.missing == answer, _every_level(spec)
        if question.cutoff is not None:
            low, high = (-math.inf, question.cutoff) if answer else (question.cutoff, math.inf)
            return cls(low, high, every, missing)
        named = frozenset(question.levels)
        return cls(-math.inf, math.inf, named if answer else every - named, missing)

    def __and__(self, other: "_Values") -> "_Values":
        low, high = max(self.low, other.low), min(self.high, other.high)
        return _Values(low, high, self.levels & other.levels, self.missing and other.missing)

    @property
    def any_known(self) -> bool:
        return self.low < self.high and bool(self.levels)

    def claim(self, at: int, specs: Sequence[Feature]) -> str:
        spec, others = specs[at], _every_level(specs[at]) - self.levels

        def say(answer: bool, with_missing: bool = self.missing, **asked: object) -> str:
            fields = {"feature": at, "missing": with_missing == answer, **asked}
            return Question.model_validate(fields).describe(specs, answer)

        bounds = [(False, self.low), (True, self.high)]
        bounds = [(below, cutoff) for below, cutoff in bounds if math.isfinite(cutoff)]
        if not self.any_known or not (bounds or others):
            return f"{spec.name} is {'not ' * self.any_known}missing"
        if others:
            is_listed = len(self.levels) <= len(others)
            return say(is_listed, levels=sorted(self.levels if is_listed else others))
        last = say(bounds[-1][0], cutoff=bounds[-1][1])
        if len(bounds) == 1:
            return last
        first = say(False, False, cutoff=self.low)
        if spec.kind == "date":
            return f"{first} and{last.removeprefix(f'{spec.name} is')}"
        return f"{first.removeprefix(f'{spec.name} ≥ ')} ≤ {last}"


def _every_level(spec: Feature) -> frozenset[int]:
    """A number counts as having one level, so that "is missing" can rule it out."""
    return frozenset(range(len(spec.levels) or 1))


def _box(path: Path, specs: Sequence[Feature]) -> dict[int, _Values]:
    box: dict[int, _Values] = {}
    for question, answer in path:
        own = _Values.giving(question, answer, specs[question.feature])
        box[question.feature] = own & box.get(question.feature, own)
    return box


def _is_possible(path: Path, specs: Sequence[Feature]) -> bool:
    return all(own.any_known or own.missing for own in _box(path, specs).values())


def _alternatives(rule: TreeRule, specs: Sequence[Feature]) -> str:
    """Each treated leaf, widened for as long as it takes in no one who is left out."""
    leaves = [(path, treat) for path, treat in rule.root.leaves() if _is_possible(path, specs)]
    left_out, paths = [path for path, treat in leaves if not treat], []
    if not left_out:
        return "treat everyone"
    for path in (path for path, treat in leaves if treat):
        for step in path:
            wider = tuple(other for other in path if other is not step)
            if not any(_is_possible(wider + other, specs) for other in left_out):
                path = wider
        paths.append(path)

    def lies_in(inner: Path, outer: Path) -> bool:
        return not any(_is_possible((*inner, (asked, not said)), specs) for asked, said in outer)

    for at in reversed(range(len(paths))):
        if any(lies_in(paths[at], other) for other in paths[:at] + paths[at + 1 :]):
            del paths[at]
    texts = [text for _, text in sorted((len(path), condition(path, specs)) for path in paths)]
    if len(texts) > 1:
        texts = [f"({text})" if " and " in text or " or " in text else text for text in texts]
    return f"treat if {' or '.join(texts)}" if texts else "treat no one"


def _inequality(rule: LinearRule, specs: Sequence[Feature]) -> str:
    """Each term stands on the side where it adds, so that no total is negative."""
    chief = chief_term(rule.terms, specs)
    terms = sorted(rule.terms, key=lambda term: term is not chief)
    scale = Decimal(1 if chief.coefficient > 0 else -1).scaleb(
        -_exact(chief.coefficient).adjusted()
    )
    weights = [(term, scale * _exact(term.coefficient)) for term in terms]
    left = [(term, weight) for term, weight in weights if weight > 0]
    right = [(term, -weight) for term, weight in weights if weight < 0]
    cutoff = scale * _exact(rule.cutoff)
    if cutoff < 0 and right:
        sides = f"{_sum(0, left, specs)} + {_number(-cutoff)}", _sum(0, right, specs)
    else:
        sides = _sum(0, left, specs), _sum(cutoff, right, specs)
    test = " is above " if scale > 0 else " is below "
    return f"treat if {test.join(sides)}{_notes(terms, specs)}"


def chief_term(terms: Sequence[Term], specs: Sequence[Feature]) -> Term:
    """The number that counts least for each unit, so that the others are large multiples of it."""
    return min(
        terms,
        key=lambda term: (
            _is_yes_or_no(term) or specs[term.feature].kind == "date",
            abs(term.coefficient),
        ),
    )


def _most_points(rule: HighestRule, specs: Sequence[Feature]) -> str:
    """Every arm gets the same extra points for each term, until none has fewer than zero."""
    given = zip(rule.arms, rule.indices, strict=True)
    lines = {arm: line for arm, line in given if isinstance(line, LinearRule)}
    weights: dict[Term, dict[str, Decimal]] = {}
    for arm, line in lines.items():
        for term in line.terms:
            column = term.model_copy(update={"coefficient": 1})
            weights.setdefault(column, dict.fromkeys(lines, Decimal()))[arm] = _exact(
                term.coefficient
            )
    highest = max(_exact(line.cutoff) for line in lines.values())

    def points(arm: str) -> str:
        own = [(term, by_arm[arm] - min(by_arm.values())) for term, by_arm in weights.items()]
        return _sum(highest - _exact(lines[arm].cutoff), [one for one in own if one[1]], specs)

    said = "; ".join(f'"{arm}" has {points(arm)}' for arm in lines)
    return f"give the arm with the most points: {said}{_notes([*weights], specs)}"


def _sum(
    constant: Decimal | int, terms: Sequence[tuple[Term, Decimal]], specs: Sequence[Feature]
) -> str:
    parts = [_number(Decimal(constant))] if constant or not terms else []
    for term, weight in terms:
        spec = specs[term.feature]
        if _is_yes_or_no(term):
            state = "missing" if term.level is None else f'"{spec.levels[term.level]}"'
            parts.append(f"({_number(weight)} if {spec.name} is {state})")
        else:
            parts.append(f"{_number(weight)} × " * (weight != 1) + term_label(term, spec)[0])
    return " + ".join(parts)


def _notes(terms: Sequence[Term], specs: Sequence[Feature]) -> str:
    numbers = (term for term in terms if not _is_yes_or_no(term))
    notes = [note for term in numbers for note in term_label(term, specs[term.feature])[1]]
    return f", where {'; '.join(dict.fromkeys(notes))}" if notes else ""


def _is_yes_or_no(term: Term) -> bool:
    return term.missing or term.level is not None


def _exact(value: float) -> Decimal:
    return Decimal(repr(value))


def _number(value: Decimal) -> str:
    return f"{value.normalize() + 0:,f}".replace("-", "−")
