"""Decision trees: a few yes-or-no questions, with a decision in each leaf."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule, Segment
from alpha_ewm.policies.question import Question

# The questions on the way to a leaf, each with the answer that leads there.
Path = tuple[tuple[Question, bool], ...]


class LeafNode(BaseModel):
    """A decision."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    treat: bool | int
    """Among more than two arms, the position of the one that is given."""

    def assign(self, values: Floats) -> NDArray[Any]:
        return np.full(len(values), self.treat, bool if isinstance(self.treat, bool) else np.int8)

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, bool | int]]:
        yield path, self.treat

    def splits(self) -> int:
        return 0


class SplitNode(BaseModel):
    """A question, and the nodes for its two answers."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    question: Question
    yes: "LeafNode | SplitNode"
    no: "LeafNode | SplitNode"

    def assign(self, values: Floats) -> NDArray[Any]:
        answer = self.question.answer(values)
        return np.asarray(answer * self.yes.assign(values) + ~answer * self.no.assign(values))

    def leaves(self, path: Path = ()) -> Iterator[tuple[Path, bool | int]]:
        """The way to each leaf and its decision, the yes branch first."""
        yield from self.yes.leaves((*path, (self.question, True)))
        yield from self.no.leaves((*path, (self.question, False)))

    def splits(self) -> int:
        return 1 + self.yes.splits() + self.no.splits()


Node = LeafNode | SplitNode


def relabelled(node: Node, decisions: Iterator[bool | int], merge: bool = False) -> Node:
    """With the next of `decisions` in each leaf. `merge` drops the questions that then are idle."""
    if isinstance(node, LeafNode):
        return LeafNode(treat=next(decisions))
    yes, no = (relabelled(one, decisions, merge) for one in (node.yes, node.no))
    return yes if merge and yes == no else SplitNode(question=node.question, yes=yes, no=no)


def rows_on(path: Path, values: Floats) -> Flags:
    """The rows that give every answer of the path."""
    rows = np.ones(len(values), dtype=bool)
    for question, answer in path:
        rows &= question.answer(values) == answer
    return rows


class TreeRule(Rule):
    """`root` is a `LeafNode`, or a `SplitNode` whose `yes` and `no` are nodes in turn."""

    kind: Literal["tree"] = "tree"
    root: Node

    @model_validator(mode="after")
    def _gives_its_arms(self) -> Self:
        for _, treat in self.root.leaves():
            if isinstance(treat, bool) == bool(self.arms) or not 0 <= treat < (len(self.arms) or 2):
                raise ValueError(f"a leaf gives {treat!r}, which is not one of the rule's arms")
        return self

    def assign(self, values: Floats) -> NDArray[Any]:
        return self.root.assign(values)

    def with_root(self, root: Node) -> "TreeRule":
        return self.model_copy(update={"root": root})

    def giving(self, arms: Iterable[int]) -> "TreeRule":
        """With the same questions, and these arms in the leaves."""
        return self.with_root(relabelled(self.root, iter(arms)))

    def decisions(self) -> list[str]:
        """The arm of each leaf, in quotation marks."""
        return [f'"{self.arms[arm]}"' for _, arm in self.root.leaves()]

    def by_decision(self, decisions: Sequence[str], say: Callable[["TreeRule"], str]) -> str:
        """Who gets each of the leaves' `decisions`, where `say` words a tree of two arms."""
        control, whom = f'"{self.arms[0]}"', {}
        for one in dict.fromkeys(decisions):
            root = relabelled(self.root, (one == other for other in decisions), merge=True)
            whom[one] = say(TreeRule(root=root)).removeprefix("treat ")
        if len(whom) == 1:
            everyone = "everyone " * decisions[0].endswith('"')
            return "treat no one" if control in whom else f"give {everyone}{decisions[0]}"
        rest = control if control in whom else max(whom, key=lambda one: len(whom[one]))
        said = "; ".join(f"{one} {people}" for one, people in whom.items() if one != rest)
        return f"give {said}; otherwise {rest}"

    def describe(self, specs: Sequence[Feature]) -> str:
        if self.arms:
            return self.by_decision(self.decisions(), lambda rule: rule.describe(specs))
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


def same_for_all(arm: int, arms: tuple[str, ...]) -> TreeRule:
    return TreeRule(arms=arms, root=LeafNode(treat=arm))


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
