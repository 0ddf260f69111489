"""The types of results.json under their public path. Each is defined by the stage that fills it."""

# ruff: noqa: F403
from alpha_ewm.evaluation.entries import *
from alpha_ewm.results.record import *
