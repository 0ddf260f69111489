"""What to do when no rule was found that meets `mean_floor`. Treating no one keeps the rest."""

from dataclasses import replace
from decimal import ROUND_FLOOR, Context

import numpy as np

from alpha_ewm.policies.base import Rule
from alpha_ewm.scores.criteria import MEAN
from alpha_ewm.search.problem import SearchProblem


def highest_mean(problem: SearchProblem, policy_class: str) -> Rule:
    """The rule that comes nearest to the floor, under the other constraints."""
    eased = replace(problem, objective=problem.grid).under(mean_floor=None)
    return eased.solve(policy_class, [MEAN])[MEAN].rule


def explain_infeasible(problem: SearchProblem, policy_class: str) -> str:
    """Say what puts the floor out of reach."""
    sign, stated = problem.settings.constraints.sign, problem.settings.constraints.mean_floor
    assert stated is not None
    lifts = {"budget": None, "spend": None, "parity_gap": None, "no_harm": False}
    in_force = [one.name for one in problem.constraints() if one.name in lifts]

    def best_without(*lifted: str) -> float:
        rule = highest_mean(problem.under(**{name: lifts[name] for name in lifted}), policy_class)
        return problem.grid.curve(rule.assign(problem.features.values)).welfare(1)

    def shown(mean: float) -> str:
        # Rounded to the easy side, so that a floor set to this figure can be met.
        rounded = Context(prec=6, rounding=ROUND_FLOOR).create_decimal(mean)
        return np.format_float_positional(sign * float(rounded) + 0.0, trim="-")

    floor, best, free = sign * stated, best_without(), best_without(*in_force)
    opening = f"no {policy_class} rule was found that meets mean_floor = {stated!r}"
    drop = f' Or drop "{policy_class}" from policy_classes.' * (
        len(problem.settings.policy_classes) > 1
    )
    if free < floor or not in_force:
        return (
            f"{opening}: mean_floor itself binds, as the best mean outcome with no other "
            f"constraint is {shown(free)}. Ease mean_floor to {shown(best)} or beyond.{drop}"
        )
    alone = [name for name in in_force if best_without(name) >= floor]
    binding = " or ".join(alone) if alone else " together with ".join(in_force)
    return (
        f"{opening}: {binding} binds. The best mean outcome is {shown(best)} under the "
        f"constraints and {shown(free)} without them. Ease {binding}, or ease mean_floor.{drop}"
    )
