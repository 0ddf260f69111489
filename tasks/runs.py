"""The released path of `alpha_ewm.tasks.tracking.runs`."""

from alpha_ewm.tasks.tracking.runs import *  # noqa: F403
