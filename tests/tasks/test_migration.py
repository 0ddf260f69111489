"""A real store, made by MLflow's own migrations up to an earlier one."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from mlflow.store.db.utils import _all_tables_exist, _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base

from alpha_ewm.tasks import migration
from alpha_ewm.tasks.store import LOCAL_STORE, StoreError, open_store
from tests.services import alpha_ewm

# The schema of MLflow 3.1. It lacks tables, so MLflow would migrate it unasked.
OLDER = "bda7b8c39065"


def dump(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


@pytest.fixture(scope="module")
def older_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("older") / "mlflow.db"
    engine, config = migration.engine_of(file), _get_alembic_config("sqlite://")
    with engine.begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous=0")
        Base.metadata.create_all(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, OLDER)
        connection.exec_driver_sql(
            "INSERT INTO experiments (experiment_id, name, artifact_location, lifecycle_stage) "
            "VALUES (1, 'course', '/elsewhere/mlruns/1', 'active')"
        )
    assert not _all_tables_exist(engine)
    return file


@pytest.fixture
def before(older_file, tmp_path, monkeypatch):
    """The content of the older store in the working folder."""
    (tmp_path / "100% à moi" / "mlruns").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "100% à moi")
    return dump(shutil.copy(older_file, LOCAL_STORE))


def test_an_older_store_is_left_alone_until_the_named_step_has_backed_it_up(before):
    refused = alpha_ewm("history", "course")
    assert (refused.status, "Run `alpha-ewm migrate`" in refused.err) == (1, True)
    assert dump(LOCAL_STORE) == before

    done = alpha_ewm("migrate")
    [backup] = set(Path("mlruns").iterdir()) - {LOCAL_STORE}
    assert (done.status, backup.name in done.out) == (0, True)
    assert dump(backup) == before
    with open_store() as client:
        client.create_run(client.get_experiment_by_name("course").experiment_id)
    assert "up to date" in alpha_ewm("migrate").out
    assert len(list(Path("mlruns").glob("*backup*"))) == 1


def test_no_one_writes_during_a_migration_and_one_that_fails_changes_nothing(before, monkeypatch):
    def halfway(draft):
        with closing(sqlite3.connect(draft)) as copy:
            copy.execute("DROP TABLE runs")
        with closing(sqlite3.connect(LOCAL_STORE, timeout=0)) as rival:
            rival.execute("DELETE FROM experiments")

    monkeypatch.setattr(migration, "update_draft", halfway)
    failed = alpha_ewm("migrate")
    assert (failed.status, "locked" in failed.err) == (1, True)
    assert dump(LOCAL_STORE) == before


def test_an_older_registry_of_its_own_is_refused_too(before, empty_store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shutil.copy(empty_store, 'runs.db')}")
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", "sqlite:///mlruns/mlflow.db")
    with pytest.raises(StoreError, match="alpha-ewm migrate"), open_store():
        pass


def test_a_store_of_a_newer_mlflow_asks_for_that_mlflow(before):
    with closing(sqlite3.connect(LOCAL_STORE)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'f00000000000'")
    for arguments in (["history", "course"], ["migrate"]):
        assert "pip install --upgrade mlflow" in alpha_ewm(*arguments).err


def test_a_store_that_we_cannot_back_up_is_not_migrated(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql://ann:s3cret@127.0.0.1:1/runs")
    refused = alpha_ewm("migrate")
    assert (refused.status, "mlflow db upgrade" in refused.err) == (2, True)
    assert "s3cret" not in refused.err
