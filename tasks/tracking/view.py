"""Saved views of the MLflow UI: a row for each α of a run, and charts that compare them."""

import json
from typing import Any

from mlflow import MlflowClient

from alpha_ewm.tasks.tracking.runs import PARENT

ANSWERS, RULES = "answers", "rules"
_METRICS = ("held_out_welfare", "gain", "gain_low", "gain_high", "share_treated")


def view_tag(view: str) -> str:
    return f"mlflow.sharedViewState.{view}"


def save_views(client: MlflowClient, experiment: str, parent: str, has_answers: bool) -> None:
    """Point the experiment's views at the children of this run."""
    views = {RULES: _view(parent, ("alpha", "policy_class"), ("recommended",))}
    if has_answers:
        views[ANSWERS] = _view(parent, ("answer_alpha",), ("shown", "against", "rule"))
    elif view_tag(ANSWERS) in client.get_experiment(experiment).tags:
        client.delete_experiment_tag(experiment, view_tag(ANSWERS))
    for name, view in views.items():
        client.set_experiment_tag(experiment, view_tag(name), json.dumps(view))


def _view(parent: str, params: tuple[str, ...], tags: tuple[str, ...]) -> dict[str, Any]:
    """Of the runs that have the first of `params`, which holds α."""
    charts = [
        {"uuid": metric, "type": "BAR", "metricKey": metric}
        | {"metricSectionId": "alpha", "runsCountToCompare": 100, "isGenerated": False}
        for metric in _METRICS[:2]
    ]
    return {
        "searchFilter": f"tags.`{PARENT}` = '{parent}' AND params.{params[0]} LIKE '%'",
        # In any order but that of time, child runs are not folded away under their parent.
        "orderByKey": f"params.`{params[0]}`",
        "orderByAsc": True,
        "selectedColumns": [
            *(f"params.`{name}`" for name in params),
            *(f"metrics.`{name}`" for name in _METRICS),
            *(f"tags.`{name}`" for name in tags),
        ],
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": "alpha", "name": "Held out", "display": True, "columns": 2}
        ],
        # Or else the sections that MLflow makes for every other metric come first.
        "isAccordionReordered": True,
        "compareRunCharts": charts,
    }
