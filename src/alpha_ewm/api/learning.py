"""The main job as a library call: no server starts, and no file is written."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from alpha_ewm.api.keywords import LearnKeywords, Names, Numbers
from alpha_ewm.api.results import Results
from alpha_ewm.common.docstrings import describe_options
from alpha_ewm.common.threads import Threads
from alpha_ewm.data.reading import read_table
from alpha_ewm.data.sampling import build_sample
from alpha_ewm.errors import InputError
from alpha_ewm.nuisances.models import Models
from alpha_ewm.pipeline import Steps, analyse
from alpha_ewm.study import Study, load_study
from alpha_ewm.study.settings import ReadSettings, SampleSettings


class _FromStudy:
    def __repr__(self) -> str:
        return "<from study>"


_FROM_STUDY: Any = _FromStudy()


@describe_options(Study, further=LearnKeywords.__annotations__)
def learn(
    data: pd.DataFrame | str | Path | None = None,
    *,
    outcome: str = _FROM_STUDY,
    treatment: str = _FROM_STUDY,
    covariates: Names = _FROM_STUDY,
    propensity: float | str | Sequence[float | str] = _FROM_STUDY,
    alphas: Numbers = _FROM_STUDY,
    policy_classes: Names = _FROM_STUDY,
    study: Study | str | Path | None = None,
    outcome_model: Any = None,
    propensity_model: Any = None,
    **options: Unpack[LearnKeywords],
) -> Results:
    """Learn the rules that serve the worst-off best, and say how good they are.

    An option that is left out comes from `study`, or else takes its default. `outcome`,
    `treatment` and `covariates` have none.

    Parameters
    ----------
    data : pandas.DataFrame, str or Path, optional
        The rows, or their path or URL. By default those that `study` names.
    outcome : str
    treatment : str
    covariates : list of str
    propensity : float, str or list
    alphas : list of float
    policy_classes : list of str
    study : Study, str or Path, optional
        A study or the path of a study file. Options given here override it.
    outcome_model : scikit-learn regressor, optional
        Replaces the default outcome model. It is cloned for each fold, arm and knot.
    propensity_model : scikit-learn classifier, optional
        Replaces the default propensity models. It needs `predict_proba`.
    **options
        Any further option of `Study`. `help(learn)` describes them all.

    Returns
    -------
    Results
        The answer for each α, the paper's rules, and their welfare on held-out rows.

    Raises
    ------
    InputError
        If options or data are refused. Where a data check failed, it is a
        `alpha_ewm.checks.outcome.ChecksFailedError`, which holds every check.

    Examples
    --------
    >>> import alpha_ewm
    >>> from alpha_ewm.simulation.demo import demo_frame
    >>> results = alpha_ewm.learn(
    ...     demo_frame(rows=2000), outcome="earnings", treatment="offered", propensity=0.5,
    ...     covariates=["schooling", "age"], alphas=[0.25, 1], bootstrap=0,
    ... )
    >>> list(results.policies)
    ['linear-0.25', 'linear-1', 'treat_none', 'treat_all']
    """
    common = {
        "outcome": outcome,
        "treatment": treatment,
        "covariates": covariates,
        "propensity": propensity,
        "alphas": alphas,
        "policy_classes": policy_classes,
    }
    given = {name: value for name, value in common.items() if value is not _FROM_STUDY} | {
        **options
    }
    models = Models(outcome_model, propensity_model)
    study, frame = study_of(data, study, given, models)
    sample = build_sample(read_table(ReadSettings.of(study), frame), SampleSettings.of(study))
    analysis = analyse(sample, study, Steps(Threads(study.thread_count).map), "learn", models)
    return Results(analysis.record, analysis.policies, analysis.answers)


def study_of(
    data: object, study: Study | str | Path | None, given: dict[str, Any], models: Models
) -> tuple[Study, pd.DataFrame | None]:
    """From the arguments of a library call, with the data if it is a frame."""
    frame = data if isinstance(data, pd.DataFrame) else None
    if frame is None and data is not None:
        if not isinstance(data, str | os.PathLike):
            raise InputError(
                f"data must be a pandas DataFrame, a path or a URL, but got {type(data).__name__}."
            )
        given = given | {"data": os.fspath(data)}
    study = study.but(**given) if isinstance(study, Study) else load_study(study, **given)
    _refuse_idle_options(study, models, given)
    return study, frame


def _refuse_idle_options(study: Study, models: Models, options: dict[str, Any]) -> None:
    if options.get("out") is not None:
        raise InputError('learn writes no file. Leave out "out", and call results.save(folder).')
    if options.get("dask") is not None:
        raise InputError('learn runs in this process. Leave out "dask", or use `alpha-ewm run`.')
    if models.propensity is not None and (study.propensity != "estimate" or study.strata):
        raise InputError(
            "the propensity is known, so propensity_model has no use. Drop one of them."
        )
    if models.outcome is not None and study.score == "ipw":
        raise InputError('score = "ipw" fits no outcome model. Drop it, or outcome_model.')
