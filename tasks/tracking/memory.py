"""What a retrain leaves in its MLflow run for the next one. None of it is a personal value."""

import tempfile
from pathlib import Path

from mlflow.exceptions import MlflowException

from alpha_ewm.checks.profile import Profile
from alpha_ewm.retraining.ledger import Ledger
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.tracking.store import StoreError, open_store

_FOLDER = "retraining"
_LEDGER = "ledger.npz"
_PROFILE = "profile.json"


@step("remembering the data", retry_on=StoreError)
def remember_data(run_id: str, ledger: Ledger, profile: Profile) -> None:
    with open_store() as client, tempfile.TemporaryDirectory() as scratch:
        Path(scratch, _LEDGER).write_bytes(ledger.to_bytes())
        Path(scratch, _PROFILE).write_text(profile.model_dump_json(), encoding="utf-8")
        client.log_artifacts(run_id, scratch, _FOLDER)


def fetch_ledger(run_id: str) -> Ledger | None:
    content = _fetch(run_id, _LEDGER)
    return None if content is None else Ledger.from_bytes(content)


def fetch_profile(run_id: str) -> Profile | None:
    content = _fetch(run_id, _PROFILE)
    return None if content is None else Profile.model_validate_json(content)


def _fetch(run_id: str, name: str) -> bytes | None:
    """None if the run or the file was deleted."""
    path = f"{_FOLDER}/{name}"
    with open_store() as client, tempfile.TemporaryDirectory() as scratch:
        try:
            files = client.list_artifacts(run_id, _FOLDER)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        if all(file.path != path for file in files):
            return None
        return Path(client.download_artifacts(run_id, path, scratch)).read_bytes()
