"""The released path of `alpha_ewm.tasks.tracking.store`."""

from alpha_ewm.tasks.tracking.store import *  # noqa: F403
