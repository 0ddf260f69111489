"""A study in MLflow: a parent run, and a child run for each answer and each learned rule."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from mlflow import MlflowClient

from alpha_ewm.api.results import Results
from alpha_ewm.checks.outcome import Check, ChecksFailedError
from alpha_ewm.data.secrets import scrub
from alpha_ewm.data.sources import SourceUnavailableError
from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.results.files import figure_files
from alpha_ewm.results.folder import read_manifest
from alpha_ewm.results.record import AlphaRule, OtherRule
from alpha_ewm.tasks.errors import WithheldInputError
from alpha_ewm.tasks.tracking.markdown import describe_rule, describe_study, escaped, run_name
from alpha_ewm.tasks.tracking.metrics import answer_metrics, rule_metrics, study_metrics
from alpha_ewm.tasks.tracking.models import log_policy
from alpha_ewm.tasks.tracking.runs import (
    DESCRIPTION,
    PARENT,
    children,
    end_run,
    log_values,
    run_link,
    start_run,
)
from alpha_ewm.tasks.tracking.store import StoreError, open_store
from alpha_ewm.tasks.tracking.view import save_views

_LONGEST_TAG = 5000


def open_study_run(name: str, options: Mapping[str, Any], digest: str) -> tuple[str, str]:
    """The id of a new parent run, and its link. `options` must be free of secrets."""
    with open_store() as client:
        run_id = start_run(client, name, name, tags={"data_digest": digest})
        log_values(client, run_id, params=options)
        return run_id, run_link(client, run_id)


def log_failure(run_id: str, error: BaseException) -> None:
    with open_store() as client:
        if isinstance(error, ChecksFailedError | WithheldInputError | SourceUnavailableError):
            refusal = Check(
                name="readable", passed=False, severity="error", message=scrub(str(error))
            )
            _log_checks(
                client, run_id, error.checks if isinstance(error, ChecksFailedError) else [refusal]
            )
            causes = "\n".join(f"- {escaped(line)}" for line in scrub(str(error)).splitlines())
            log_values(client, run_id, tags={DESCRIPTION: f"**Data checks failed.**\n\n{causes}"})
        end_run(client, run_id, error)


def log_validations(run_id: str, documents: Mapping[str, dict[str, Any]]) -> None:
    with open_store() as client:
        for name, document in documents.items():
            client.log_dict(run_id, document, f"great_expectations/{name}")


def log_results(run_id: str, results: Results, folder: Path) -> None:
    """Fill the parent run from saved results. Safe to repeat after a fault."""
    record = results.record
    figures = figure_files(folder)
    learned: Sequence[Answer | AlphaRule | OtherRule] = (
        *record.answers,
        *record.policies,
        *record.other_policies,
    )
    own_run = {rule.name for rule in learned}
    with open_store() as client:
        _remove_children(client, run_id)
        log_values(
            client,
            run_id,
            metrics=study_metrics(record),
            tags={
                DESCRIPTION: describe_study(record),
                **{f"version.{name}": number for name, number in record.versions.items()},
                **{f"recommended.{one.alpha:g}": one.name for one in record.recommended},
            },
        )
        _log_checks(client, run_id, record.checks)
        # Only the files that we wrote: the folder may also hold the user's data.
        for name in read_manifest(folder):
            if figures.get(folder / name) not in own_run:
                parent = PurePosixPath(name).parent.name
                client.log_artifact(run_id, str(folder / name), parent or None)
        experiment = client.get_run(run_id).info.experiment_id
        # The UI lists the newest run first.
        for rule in reversed(learned):
            tags = {PARENT: run_id, "mlflow.source.name": "alpha-ewm"}
            child = client.create_run(experiment, run_name=run_name(rule), tags=tags).info.run_id
            if isinstance(rule, Answer):
                _log_answer(client, child, rule, results)
            else:
                _log_rule(client, child, rule, results)
            for figure in (path for path, name in figures.items() if name == rule.name):
                client.log_artifact(child, str(figure), "figures")
            end_run(client, child)
        if record.evaluated:
            log_values(client, run_id, tags={"evaluated": record.evaluated.name})
        else:
            save_views(client, experiment, run_id, has_answers=bool(record.answers))


def finish_run(run_id: str) -> None:
    with open_store() as client:
        end_run(client, run_id)


def log_saved(name: str, results: Results, folder: Path) -> str:
    """Record earlier results as a new run, and return its link."""
    run_id, link = open_study_run(name, results.record.study, results.record.data.digest)
    try:
        log_results(run_id, results, folder)
        finish_run(run_id)
    except BaseException as error:
        with suppress(StoreError):
            log_failure(run_id, error)
        raise
    return link


def _log_rule(
    client: MlflowClient, run_id: str, rule: AlphaRule | OtherRule, results: Results
) -> None:
    record = results.record
    target = {"alpha": rule.alpha} if isinstance(rule, AlphaRule) else {"criterion": rule.criterion}
    recommended = any(choice.name == rule.name for choice in record.recommended)
    log_values(
        client,
        run_id,
        params={**target, "policy_class": rule.policy_class},
        metrics=rule_metrics(rule, record),
        tags={
            DESCRIPTION: describe_rule(rule),
            "policy": rule.name,
            "exact": str(rule.exact).lower(),
            "recommended": str(recommended).lower(),
        },
    )
    log_values(
        client, run_id, tags={"model_uri": log_policy(client, run_id, results.policies[rule.name])}
    )


def _log_answer(client: MlflowClient, run_id: str, answer: Answer, results: Results) -> None:
    """Without the params `alpha` and `policy_class`, which pick out the paper's estimator."""
    log_values(
        client,
        run_id,
        params={"answer_alpha": answer.alpha},
        metrics=answer_metrics(answer, results.record),
        tags={
            DESCRIPTION: describe_rule(answer),
            "policy": answer.name,
            "rule": " ".join(answer.rule.split())[:_LONGEST_TAG],
            "against": answer.against or "",
            "answer_class": answer.policy_class,
            "shown": str(answer.shown).lower(),
        },
    )
    model = log_policy(client, run_id, results.answer(answer.alpha))
    log_values(client, run_id, tags={"model_uri": model})


def _log_checks(client: MlflowClient, run_id: str, checks: Sequence[Check]) -> None:
    client.log_dict(run_id, {"checks": [check.model_dump() for check in checks]}, "checks.json")
    failed = [check.severity for check in checks if not check.passed]
    counts = {
        "checks_passed": len(checks) - len(failed),
        "checks_warned": failed.count("warning"),
        "checks_failed": failed.count("error"),
    }
    log_values(client, run_id, metrics=counts)


def _remove_children(client: MlflowClient, run_id: str) -> None:
    for child in children(client, run_id):
        outputs = client.get_run(child.info.run_id).outputs
        for model in outputs.model_outputs if outputs else ():
            client.delete_logged_model(model.model_id)
        client.delete_run(child.info.run_id)
