"""Public names that are imported on first use, so that `--help` does not pay for LightGBM."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_demand(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`, from the names that each module of ours lends it."""

    def find(name: str) -> Any:
        for module, names in homes.items():
            if name in names:
                return getattr(import_module(f"alpha_ewm.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
