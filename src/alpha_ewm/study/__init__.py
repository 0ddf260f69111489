"""The options of a study, and each stage's share of them. Nothing here imports NumPy or pandas."""

from alpha_ewm.study.options import Study, load_study

__all__ = ["Study", "load_study"]
