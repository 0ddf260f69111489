"""Options that shape the rules within a policy class."""

from typing import Any, Literal

from pydantic import Field, field_validator

from alpha_ewm.study.base import Names, Options, Share, as_list, code_as_text


class RuleOptions(Options):
    arms: Names = Field(default=(), max_length=12)
    """The treatment column's values, the control first. Other rows are left out and counted."""
    tree_depth: int = Field(default=2, ge=1, le=4)
    """The most questions that a tree may ask of one person."""
    min_leaf: int = Field(default=1, ge=1, lt=2**31)
    """The fewest rows in a leaf of a tree."""
    max_features: int | None = Field(default=None, ge=1)
    """The most policy features that a linear rule may use."""
    network_width: int = Field(default=8, ge=1, le=128)
    """Hidden ReLU units of a network."""
    search: Literal["auto", "exact", "fast"] = "auto"
    """auto finds the very best rule where that is quick; exact does so however long it takes; fast
    takes shortcuts even on small data."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Fixes the folds, the searches and the bootstrap draws."""

    @property
    def several_arms(self) -> tuple[str, ...]:
        """The arms, if there are more than two. Rules then name them, and else treat or not."""
        return self.arms if len(self.arms) > 2 else ()

    @field_validator("arms", mode="before")
    @classmethod
    def _distinct_arms(cls, values: Any) -> tuple[str, ...]:
        names = tuple(map(code_as_text, as_list(values)))
        if len(names) == 1 or len({name.casefold().strip() for name in names}) < len(names):
            raise ValueError(f"list two or more arms, each once, but got {', '.join(names)}.")
        return names


class SolveOptions(RuleOptions):
    """What a solver is given."""

    policy_features: Names = ()
    budget: Share | None = None
