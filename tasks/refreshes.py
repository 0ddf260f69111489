"""One page in MLflow that charts the rule in force, and what was delivered, across refreshes.

A line chart needs its points as the steps of one run. So each retrain logs those of all the
retrains before it again, and the saved view shows the latest.
"""

import json
import time
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric

from alpha_ewm.record.content import Record
from alpha_ewm.report.roll_out import RIVALS
from alpha_ewm.tasks.metrics import delivery_metrics
from alpha_ewm.tasks.mlflow_ui import REFRESHES, view_tag
from alpha_ewm.tasks.runs import log_values
from alpha_ewm.tasks.store import all_pages

_NUMBER = "refresh"
_MOST_ALPHAS = 12
# The figures in each chart.
_DECISIONS = [["version"], ["changed", "would_change"]]
_DELIVERED = [[f"gain{end}_over_{name}" for end in ("", "_low", "_high")] for name in RIVALS]


def chart_refreshes(client: MlflowClient, run_id: str, record: Record) -> None:
    """Safe to repeat after a fault."""
    experiment = client.get_run(run_id).info.experiment_id
    found = all_pages(client.search_runs, [experiment], f"tags.{_NUMBER} LIKE '%'")
    latest = max(
        (run for run in found if run.info.run_id != run_id),
        key=lambda run: int(run.data.tags[_NUMBER]),
        default=None,
    )
    number, points = 1, []
    if latest is not None:
        number += int(latest.data.tags[_NUMBER])
        names = (name for name in latest.data.metrics if name.startswith(f"{REFRESHES}/"))
        earlier = (
            one for name in names for one in client.get_metric_history(latest.info.run_id, name)
        )
        points = [Metric(one.key, one.value, one.timestamp, one.step) for one in earlier]
    now = int(time.time() * 1000)
    points += [Metric(name, value, now, number) for name, value in _points(record).items()]
    client.log_batch(run_id, metrics=points)
    log_values(client, run_id, tags={_NUMBER: str(number)})
    client.set_experiment_tag(experiment, view_tag(REFRESHES), json.dumps(_view(run_id, record)))


def _name(alpha: float, figure: str) -> str:
    return f"{REFRESHES}/alpha-{alpha:g}/{figure}"


def _points(record: Record) -> dict[str, float]:
    points = {
        _name(one.alpha, figure): value
        for one in record.delivered
        for figure, value in delivery_metrics(one).items()
    }
    for rule in record.in_force:
        changed = rule.shift.changed if rule.shift else None
        points[_name(rule.alpha, "version")] = rule.version
        points[_name(rule.alpha, "would_change")] = changed
        points[_name(rule.alpha, "changed")] = 0 if rule.action == "kept" else changed
    return {name: float(value) for name, value in points.items() if value is not None}


def _view(run_id: str, record: Record) -> dict[str, Any]:
    """Two sections for each α, of as many as fit in a tag."""
    panels = {"the rule in force": _DECISIONS}
    if any(one.gains for one in record.delivered):
        panels = {"delivered": _DELIVERED} | panels
    sections = [
        (f"α = {alpha:g}, by refresh: {title}", [[_name(alpha, one) for one in c] for c in charts])
        for alpha in record.study["alphas"][:_MOST_ALPHAS]
        for title, charts in panels.items()
    ]
    return {
        "searchFilter": f"attributes.run_id = '{run_id}'",
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": str(at), "name": title, "display": True, "columns": 2}
            for at, (title, _) in enumerate(sections)
        ],
        "isAccordionReordered": True,
        "compareRunCharts": [
            {"uuid": names[0], "type": "LINE", "metricKey": names[0], "selectedMetricKeys": names}
            # By default MLflow draws a smoothed line, whose points are none of the figures.
            | {"metricSectionId": str(at), "xAxisKey": "step", "lineSmoothness": 0}
            for at, (_, charts) in enumerate(sections)
            for names in charts
        ],
    }
