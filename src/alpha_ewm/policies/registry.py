"""From the name of a policy class to its code. `alpha_ewm.study.classes` lists the classes."""

from importlib import import_module
from types import ModuleType

from alpha_ewm.policies.base import Rule
from alpha_ewm.study.classes import POLICY_CLASSES, require_class

__all__ = ["POLICY_CLASSES", "class_module", "rule_type"]

OWN_RULES = (
    *("simple", "threshold", "linear", "tree", "network", "first_best"),
    *("lottery", "group_lottery", "incumbent", "highest", "mixed", "priority"),
)


def class_module(name: str) -> ModuleType:
    return import_module(POLICY_CLASSES[require_class(name)])


def rule_type(kind: str) -> type[Rule]:
    """A rule in this package is found without its solver, so applying it loads no kernel."""
    return import_module(
        f"{__package__}.{kind}" if kind in OWN_RULES else POLICY_CLASSES[kind]
    ).RULE
