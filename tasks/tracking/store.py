"""The MLflow store: where it is, and how to open it safely."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import mlflow
import requests
import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _initialize_tables

from alpha_ewm.data.secrets import public_source, scrub
from alpha_ewm.errors import InputError
from alpha_ewm.tasks.errors import ServiceError
from alpha_ewm.tasks.tracking.moving import bring_home

LOCAL_STORE = Path("mlruns", "mlflow.db")
DEFAULT_UI = "http://127.0.0.1:5000"
_DATABASES = ("mssql", "mysql", "postgresql", "sqlite")
KNOCK_SECONDS = 10.0


class StoreError(ServiceError):
    """MLflow could not be reached, or refused."""


def tracking_uri() -> str:
    if mlflow.is_tracking_uri_set():
        return mlflow.get_tracking_uri()
    # SQLAlchemy reads these two as part of the URL. MLflow takes any other escape literally.
    path = LOCAL_STORE.absolute().as_posix().replace("%", "%25").replace("?", "%3F")
    return f"sqlite:///{path}"


def server_url() -> str | None:
    """The address of the store's own UI, if it is a tracking server. It holds no log-in."""
    # A browser may know the server by another name than we do, as outside a container.
    url = urlsplit(os.environ.get("ALPHA_EWM_MLFLOW_UI") or tracking_uri())
    if url.scheme not in ("http", "https"):
        return None
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"


def database_file() -> Path | None:
    uri = tracking_uri()
    return Path(sqlalchemy.make_url(uri).database or "") if uri.startswith("sqlite") else None


def require_store() -> None:
    """For commands that only read, and should not leave an empty store in a wrong folder."""
    if (file := database_file()) and not file.exists():
        raise InputError(
            f'there is no MLflow store at "{file}". Work in the folder where the study ran, '
            "or set MLFLOW_TRACKING_URI."
        )


@contextmanager
def open_store() -> Iterator[MlflowClient]:
    """A client for tracking and the registry. Any fault of the store becomes a `StoreError`."""
    uri = tracking_uri()
    try:
        if file := database_file():
            _create_once(file)
            if file.resolve() == LOCAL_STORE.resolve():
                bring_home(LOCAL_STORE)
        _knock(uri)
        yield MlflowClient(uri, registry_uri=os.environ.get("MLFLOW_REGISTRY_URI") or uri)
    except (MlflowException, sqlalchemy.exc.SQLAlchemyError, sqlite3.Error, OSError) as error:
        # Not chained: the frameworks' own messages quote the address with its password.
        raise StoreError(f"MLflow at {public_source(uri)} failed: {_cause(error, uri)}.") from None


def experiment_id(client: MlflowClient, name: str) -> str:
    """The experiment of this name, which is made if need be."""
    if (experiment := client.get_experiment_by_name(name)) is None:
        try:
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return client.create_experiment(name, tags=kind)
        except MlflowException:
            # Another run may have made it a moment ago.
            if (experiment := client.get_experiment_by_name(name)) is None:
                raise
    if experiment.lifecycle_stage != "active":
        raise InputError(
            f'the MLflow experiment "{name}" was deleted, and MLflow keeps its name. Give another '
            f'"name", or run `mlflow experiments restore -x {experiment.experiment_id}`.'
        )
    return experiment.experiment_id


def _create_once(file: Path) -> None:
    """Migrate under another name, so that no rival or kill leaves half a database."""
    if file.exists():
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{file}.lock"):
        if file.exists():
            return
        draft = file.with_name(f"{file.name}.new")
        draft.unlink(missing_ok=True)
        # Waiting for the disk after each of the many migrations would double their time.
        engine = sqlalchemy.create_engine(sqlalchemy.URL.create("sqlite", database=str(draft)))
        sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous=0"))
        _initialize_tables(engine)
        engine.dispose()
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(file)


def _knock(uri: str) -> None:
    """MLflow would wait minutes for a dead database, or for a server that never replies."""
    if uri.startswith(_DATABASES):
        with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect():
            pass
    elif uri.startswith("http"):
        try:
            requests.get(f"{uri.rstrip('/')}/health", timeout=KNOCK_SECONDS)
        except requests.Timeout:
            raise TimeoutError(f"no reply within {KNOCK_SECONDS:g} s") from None
        except requests.RequestException:
            pass  # MLflow's client has its own certificates and log-in, and fails fast if need be.


def _cause(error: BaseException, uri: str) -> str:
    """The fault at the root, which is the one in plain words: "Connection refused"."""
    while deeper := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = deeper
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    lines = scrub(text.replace(uri, public_source(uri))).strip().splitlines()
    return lines[0][:300].rstrip(".") if lines else type(error).__name__
