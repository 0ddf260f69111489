"""A seeded slice of benchmarks/designs.py, which has the full table."""

import pandas as pd
import pytest

from benchmarks.designs import DESIGNS, Case, replicate, summarise

SLICE = [
    (Case(design, True, "random"), 4 if design == "observational" else 14) for design in DESIGNS
]
SLICE += [(Case(design, True, "selective, weighted"), 3) for design in ("pairs", "paired clusters")]


@pytest.fixture(scope="module")
def lines():
    return pd.DataFrame(
        [line for case, count in SLICE for seed in range(count) for line in replicate(case, seed)]
    )


def test_intervals_cover_and_are_no_wider_than_need_be(lines):
    assert summarise(lines)["refused"].sum() == 0
    assert lines.groupby("rule")["covered"].mean().min() >= 0.9
    z = (lines["error"] / lines["se"])[lines["rule"] == "treat all"]
    assert abs(z.mean()) < 0.3
    assert 0.8 < z.std() < 1.2


def test_clean_studies_are_seldom_warned_of(lines):
    new = "attrition|confounding|repeated|heavy_tail|assignment_random"
    assert lines["warned"].str.contains(new).mean() <= 0.05
