"""The solver of a policy class, for two arms or for more."""

from alpha_ewm.data.features import Features
from alpha_ewm.policies.base import Limits, PlugInSolver, Solver
from alpha_ewm.policies.registry import class_module
from alpha_ewm.solvers.spending import PricedPlugIn, PricedSolver
from alpha_ewm.study.rules import RuleOptions


def solver_of(name: str, features: Features, options: RuleOptions, limits: Limits | None) -> Solver:
    module = class_module(name)
    if not options.several_arms:
        return module.build_solver(features, options, limits)
    free: Solver = module.build_for_arms(features, options)
    if limits is None:
        return free
    priced = PricedPlugIn if isinstance(free, PlugInSolver) else PricedSolver
    return priced(free, features.values, limits, options)
