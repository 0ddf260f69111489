"""An answer in the fewest words: a linear rule as points, and a tree with no dead clause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from alpha_ewm.common.numerals import significant
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.policies.lottery import GroupLotteryRule, MixedRule
from alpha_ewm.policies.question import Question
from alpha_ewm.policies.tree import Path, TreeRule


def read_out(rule: Rule, specs: Sequence[Feature]) -> str:
    if isinstance(rule, GroupLotteryRule):
        return rule.around(read_out(rule.first, specs), _others_in_group(rule, specs))
    if isinstance(rule, MixedRule):
        return rule.told(lambda part: read_out(part, specs))
    if isinstance(rule, TreeRule) and rule.arms:
        return rule.by_decision(rule.decisions(), lambda part: read_out(part, specs))
    if isinstance(rule, LinearRule) and rule.terms:
        return _points(rule, specs)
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


def _points(rule: LinearRule, specs: Sequence[Feature]) -> str:
    sign = 1 if any(term.coefficient > 0 for term in rule.terms) else -1
    parts = ", ".join(_term(term, sign, specs[term.feature]) for term in rule.terms)
    test = "exceed" if sign > 0 else "are below"
    return f"treat if points {test} {_number(sign * rule.cutoff)}, counting {parts}"


def _term(term: Term, sign: int, spec: Feature) -> str:
    points = Decimal(repr(sign * term.coefficient)).normalize()
    if term.missing or term.level is not None:
        state = "missing" if term.level is None else f'"{spec.levels[term.level]}"'
        return f"{_number(float(points), '+')} if {spec.name} is {state}"
    shift = max(-int(points.as_tuple().exponent), 0)
    unit = f"per {10**shift:,}" + " days" * (spec.kind == "date") + " of" if shift else "×"
    unit = "per day of" if spec.kind == "date" and not shift else unit
    notes = " since 1970" * (spec.kind == "date")
    if term.fill is not None:
        notes += f" ({_number(term.fill)} if missing)"
    return f"{_number(float(points.scaleb(shift)), '+')} {unit} {spec.name}{notes}"


def _number(value: float, plus: str = "") -> str:
    text = significant(value, len(Decimal(repr(value)).normalize().as_tuple().digits))
    return plus * (value > 0) + text
