"""Decision trees: a few yes-or-no questions, with a decision in each leaf."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule, Segment
from alpha_ewm.policies.question import Question

# The questions on the way to a leaf, each with the answer that leads there.
Path = tuple[tuple[Question, bool], ...]


class Leaf(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    treat: bool

    def assign(self, values: Floats) -> Flags:
        return np.full(len(values), self.treat)

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, bool]]:
        yield path, self.treat

    def splits(self) -> int:
        return 0


class Split(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    question: Question
    yes: "Leaf | Split"
    no: "Leaf | Split"

    def assign(self, values: Floats) -> Flags:
        answer = self.question.answer(values)
        return (answer & self.yes.assign(values)) | (~answer & self.no.assign(values))

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, bool]]:
        """The way to each leaf and its decision, the yes branch first."""
        yield from self.yes.leaves((*path, (self.question, True)))
        yield from self.no.leaves((*path, (self.question, False)))

    def splits(self) -> int:
        return 1 + self.yes.splits() + self.no.splits()


Node = Leaf | Split


def rows_on(path: Path, values: Floats) -> Flags:
    """The rows that give every answer of the path."""
    rows = np.ones(len(values), dtype=bool)
    for question, answer in path:
        rows &= question.answer(values) == answer
    return rows


class TreeRule(Rule):
    """`root` is a `Leaf`, or a `Split` whose `yes` and `no` are nodes in turn."""

    kind: Literal["tree"] = "tree"
    root: Node

    def assign(self, values: Floats) -> Flags:
        return self.root.assign(values)

    def describe(self, specs: Sequence[Feature]) -> str:
        leaves = list(self.root.leaves())
        treated = [path for path, treat in leaves if treat]
        if not treated:
            return "treat no one"
        if len(treated) == len(leaves):
            return "treat everyone"
        wrap = len(treated) > 1
        conditions = (_condition(path, specs) for path in treated)
        return "treat if " + " or ".join(f"({text})" if wrap else text for text in conditions)

    def used(self) -> set[int]:
        return {question.feature for path, _ in self.root.leaves() for question, _ in path}

    def complexity(self) -> int:
        return self.root.splits()

    def segments(self, values: Floats, specs: Sequence[Feature]) -> list[Segment]:
        """The leaves from left to right, the yes branch first."""
        return [
            Segment(_condition(path, specs), treat, rows_on(path, values))
            for path, treat in self.root.leaves()
        ]


def _condition(path: Path, specs: Sequence[Feature]) -> str:
    claims = []
    for step, (question, answer) in enumerate(path):
        if not any(_implies(*later, question, answer) for later in path[step + 1 :]):
            claims.append(question.describe(specs, answer))
    if len(claims) > 1:
        claims = [f"({claim})" if claim.endswith(" or is missing") else claim for claim in claims]
    return " and ".join(claims) or "everyone"


def _implies(later: Question, answer: bool, earlier: Question, earlier_answer: bool) -> bool:
    """After "age < 60", the answer "age < 30" says it all."""
    if later.cutoff is None or earlier.cutoff is None:
        return False
    alike = (later.feature, answer) == (earlier.feature, earlier_answer)
    admits_more = later.missing == answer and earlier.missing != answer
    return alike and not admits_more and (later.cutoff < earlier.cutoff) == answer


RULE = TreeRule
