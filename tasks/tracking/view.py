"""A saved view of the MLflow UI: one row for each rule of a run, and charts that compare them."""

import json
from typing import Any

from mlflow import MlflowClient

from alpha_ewm.tasks.tracking.runs import PARENT

VIEW = "rules"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
_PARAMS = ("alpha", "policy_class")
_METRICS = ("held_out_welfare", "gain", "gain_low", "gain_high", "share_treated")


def save_view(client: MlflowClient, experiment: str, parent: str) -> None:
    """Point the experiment's view at the rules of this run."""
    charts: list[dict[str, Any]] = [
        {
            "type": "SCATTER",
            "xaxis": {"key": "alpha", "type": "PARAM"},
            "yaxis": {"key": "gain", "type": "METRIC"},
        },
        {
            "type": "PARALLEL",
            "selectedParams": _PARAMS,
            "selectedMetrics": ("share_treated", "gain"),
        },
    ]
    common = {"metricSectionId": VIEW, "runsCountToCompare": 100, "isGenerated": False}
    view = {
        "searchFilter": f"tags.`{PARENT}` = '{parent}'",
        # In any order but that of time, child runs are not folded away under their parent.
        "orderByKey": "params.`alpha`",
        "orderByAsc": True,
        "selectedColumns": [
            *(f"params.`{name}`" for name in _PARAMS),
            *(f"metrics.`{name}`" for name in _METRICS),
            "tags.`recommended`",
        ],
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": VIEW, "name": "Gain over the best baseline", "display": True}
        ],
        "compareRunCharts": [{"uuid": chart["type"], **common, **chart} for chart in charts],
    }
    client.set_experiment_tag(experiment, VIEW_TAG, json.dumps(view))
