"""Learn whom to treat so that the worst-off gain most, and say honestly how good the rule is."""

from typing import TYPE_CHECKING

from alpha_ewm.common import __version__ as __version__
from alpha_ewm.common.exports import on_demand
from alpha_ewm.errors import AlphaEWMWarning, InputError

if TYPE_CHECKING:
    from alpha_ewm.api.estimator import AlphaEWM
    from alpha_ewm.api.jobs import evaluate, learn
    from alpha_ewm.api.solver import solve
    from alpha_ewm.policies.policy import Policy
    from alpha_ewm.policies.policy_file import load_policy
    from alpha_ewm.results.study_results import Results, load_results
    from alpha_ewm.study import Study

__all__ = [
    "AlphaEWM",
    "AlphaEWMWarning",
    "InputError",
    "Policy",
    "Results",
    "Study",
    "evaluate",
    "learn",
    "load_policy",
    "load_results",
    "solve",
]

__getattr__ = on_demand(
    __name__,
    {
        "api.estimator": ("AlphaEWM",),
        "api.jobs": ("evaluate", "learn"),
        "results.study_results": ("Results", "load_results"),
        "api.solver": ("solve",),
        "policies.policy_file": ("load_policy",),
        "policies.policy": ("Policy",),
        "study": ("Study",),
    },
)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
