"""The policy classes, by name. A new class is one module and one line here.

A class's module defines:

- `RULE`: the `Rule` subclass that its solver returns, with a `kind` equal to the class's name;
- `build_solver(features, options, limits) -> Solver`;
- if it is among `TAKE_SEVERAL_ARMS`, `build_for_arms(features, options) -> Solver`;
- if intervals for the best welfare in the class do not apply to it, `WITHOUT_UNIFORM`: why not.
"""

from alpha_ewm.errors import InputError, did_you_mean

POLICY_CLASSES = {
    "simple": "alpha_ewm.solvers.simple_search",
    "threshold": "alpha_ewm.solvers.threshold_search",
    "linear": "alpha_ewm.solvers.linear.linear_search",
    "tree": "alpha_ewm.solvers.trees.tree_search",
    "network": "alpha_ewm.solvers.network_search",
    "first_best": "alpha_ewm.solvers.first_best_search",
}
TAKE_SEVERAL_ARMS = ("simple", "threshold", "linear", "tree", "first_best")


def require_class(name: str) -> str:
    if not isinstance(name, str):
        raise InputError(f'a policy class is one name, such as "tree", but got {name!r}.')
    if name not in POLICY_CLASSES:
        hint = did_you_mean(name, POLICY_CLASSES) or f" Choose from {', '.join(POLICY_CLASSES)}."
        raise InputError(f'unknown policy class "{name}".{hint}')
    return name


def can_beat_baselines(policy_class: str) -> bool:
    """The rules of `simple` are themselves baselines, so it adds no chance of a false win."""
    return policy_class != "simple"
