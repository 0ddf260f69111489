"""The solver of a policy class, for two arms or for more."""

from importlib import import_module
from types import ModuleType

from alpha_ewm.data.features import Features
from alpha_ewm.policies.base import Limits, PlugInSolver, Solver
from alpha_ewm.solvers.priced_solver import PricedPlugIn, PricedSolver
from alpha_ewm.study.classes import POLICY_CLASSES, require_class
from alpha_ewm.study.option_groups import RuleOptions


def class_module(name: str) -> ModuleType:
    """The module that `POLICY_CLASSES` names. It is imported late, as kernels load slowly."""
    return import_module(POLICY_CLASSES[require_class(name)])


def solver_of(name: str, features: Features, options: RuleOptions, limits: Limits | None) -> Solver:
    """Several arms are searched without limits, at a price that makes the rule keep them."""
    module = class_module(name)
    if not options.several_arms:
        return module.build_solver(features, options, limits)
    free: Solver = module.build_for_arms(features, options)
    if limits is None:
        return free
    priced = PricedPlugIn if isinstance(free, PlugInSolver) else PricedSolver
    return priced(free, features.values, limits, options)
