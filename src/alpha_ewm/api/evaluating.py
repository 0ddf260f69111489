"""Judging a saved rule as a library call: no server starts, and no file is written."""

import os
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_ewm.api.learning import study_of
from alpha_ewm.api.results import Results
from alpha_ewm.common.threads import Threads
from alpha_ewm.data.sampling import build_sample
from alpha_ewm.errors import InputError
from alpha_ewm.judging import judge, read_with
from alpha_ewm.nuisances.models import Models
from alpha_ewm.pipeline import Steps
from alpha_ewm.policies.loading import load_policy
from alpha_ewm.policies.policy import Policy
from alpha_ewm.results.comparing import study_for
from alpha_ewm.results.files import policy_files, read_record
from alpha_ewm.results.origin import origin_in, origin_of
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings, SampleSettings


def evaluate(
    policy: Policy | str | Path,
    data: pd.DataFrame | str | Path | None = None,
    *,
    study: Study | str | Path | None = None,
    outcome_model: Any = None,
    propensity_model: Any = None,
    **options: Any,
) -> Results:
    """Judge a saved rule on another study, with no search.

    Parameters
    ----------
    policy : Policy, str or Path
        The rule, its file, or a registered model such as "models:/NAME@champion".
    data : pandas.DataFrame, str or Path, optional
        The rows, or their path or URL. By default those that `study` names.
    study : Study, str or Path, optional
        A study or the path of a study file. Options given here override it.
    outcome_model : scikit-learn regressor, optional
        As in `learn`.
    propensity_model : scikit-learn classifier, optional
        As in `learn`.
    **options
        Those of `learn`, of which `outcome`, `treatment` and `covariates` are required. `alphas`
        and the constraints are by default the rule's own.

    Returns
    -------
    Results
        The rule is among `record.baselines` under its own name. `record.evaluated` holds what
        was promised of it, its constraints and the drift.

    Raises
    ------
    InputError
        If options or data are refused, as where the rule itself decided who was treated.

    Examples
    --------
    >>> import alpha_ewm
    >>> from alpha_ewm.simulation.demo import demo_frame
    >>> people = demo_frame(rows=2000)
    >>> design = dict(outcome="earnings", treatment="offered", covariates=["age"], propensity=0.5)
    >>> rule = alpha_ewm.learn(people[:1000], alphas=[0.5], bootstrap=0, **design).answer()
    >>> later = alpha_ewm.evaluate(rule, people[1000:], **design)
    >>> [(one.name, one.alpha) for one in later.record.baselines]
    [('treat_none', 0.5), ('treat_all', 0.5), ('answer-0.5', 0.5)]
    """
    policy, models = open_policy(policy), Models(outcome_model, propensity_model)
    study, frame = study_of(data, study, options, models)
    study, remarks = study_for(policy, origin_of(policy), study)
    table, saved = read_with(policy, ReadSettings.of(study), frame)
    sample = build_sample(table, SampleSettings.of(study))
    saved = replace(saved, warnings=(*remarks, *saved.warnings))
    analysis = judge(saved, sample, study, Steps(Threads(study.thread_count).map), "learn", models)
    return Results(analysis.record, analysis.policies)


def open_policy(source: Policy | str | Path) -> Policy:
    """A file of release 0.1 has no origin, but the results folder in which it lies tells most."""
    if isinstance(source, Policy):
        return source
    if isinstance(source, str) and source.startswith("models:/"):
        # By name, since the library must load without MLflow, and only this needs it.
        return import_module("alpha_ewm.tasks.tracking.models").fetch_policy(source)
    policy = load_policy(source)
    if policy.origin is None:
        path = Path(os.fspath(source)).expanduser().resolve()
        with suppress(InputError):
            record = read_record(folder := path.parent.parent)
            if folder / policy_files(record).get(policy.name, "") == path and not record.evaluated:
                return replace(
                    policy, origin=origin_in(record, policy.name).model_dump(mode="json")
                )
    return policy
