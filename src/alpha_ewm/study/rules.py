"""Options that shape the rules within a policy class."""

from typing import Literal

from pydantic import Field

from alpha_ewm.study.base import Names, Options, Share


class RuleOptions(Options):
    tree_depth: int = Field(default=2, ge=1, le=4)
    """The most questions that a tree may ask of one person."""
    min_leaf: int = Field(default=1, ge=1, lt=2**31)
    """The fewest rows in a leaf of a tree."""
    max_features: int | None = Field(default=None, ge=1)
    """The most policy features that a linear rule may use."""
    network_width: int = Field(default=8, ge=1, le=128)
    """Hidden ReLU units of a network."""
    search: Literal["auto", "exact", "fast"] = "auto"
    """auto searches exactly where the size allows; exact does at any size; fast never insists."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Fixes the folds, the searches and the bootstrap draws."""


class SolveOptions(RuleOptions):
    """What a solver is given."""

    policy_features: Names = ()
    budget: Share | None = None
