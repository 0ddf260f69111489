"""What users call explains itself, and its examples run."""

import doctest
import inspect
import re

import pytest

import alpha_ewm
from alpha_ewm import AlphaEWM, Policy, Results, Study
from alpha_ewm.api.keywords import LearnKeywords, SolveKeywords
from alpha_ewm.study.option_groups import OperatingOptions, RetrainOptions, SolveOptions

NAMES = [
    "learn",
    "evaluate",
    "solve",
    "load_policy",
    "load_results",
    "AlphaEWM",
    "Policy",
    "Results",
]
CALLED = [getattr(alpha_ewm, name) for name in NAMES[:6]] + [
    method
    for owner in (AlphaEWM, Policy, Results)
    for name, method in vars(owner).items()
    if inspect.isfunction(method) and not name.startswith("_")
]


@pytest.mark.usefixtures("without_pixels")
@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        getattr(alpha_ewm, name).__doc__, {}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.parametrize("called", CALLED, ids=lambda called: called.__qualname__)
def test_every_parameter_and_the_result_are_described(called):
    text = inspect.getdoc(called)
    for name in inspect.signature(called).parameters.keys() - {"self", "options"}:
        assert re.search(rf"^\*?{name} : .+\n    \S", text, re.M), name
    assert inspect.isclass(called) or "Returns\n-------" in text


def test_an_editor_can_complete_every_option_and_help_describes_it():
    idle = {*OperatingOptions.model_fields, *RetrainOptions.model_fields} - {"threads"}
    offered = {*inspect.signature(alpha_ewm.learn).parameters, *LearnKeywords.__annotations__}
    others = {"study", "outcome_model", "propensity_model", "options"}
    assert offered - others == Study.model_fields.keys() - idle
    assert SolveKeywords.__annotations__.keys() == SolveOptions.model_fields.keys()
    shown = " ".join(alpha_ewm.learn.__doc__.split())
    for name in offered - others - {"data"}:
        assert " ".join(Study.model_fields[name].description.split()) in shown
