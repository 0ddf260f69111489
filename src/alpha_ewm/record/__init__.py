"""The record of a study, which results.json holds. A type is defined by the stage that fills it."""

# ruff: noqa: F403
from alpha_ewm.evaluation.entries import *
from alpha_ewm.record.content import *
