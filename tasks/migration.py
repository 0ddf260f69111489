"""A store that an older MLflow wrote: noticing it, and migrating it after a backup.

Left alone, MLflow migrates a store that lacks a table as it opens it, with no backup, and refuses
one that lacks only a column.
"""

import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path

import mlflow
import sqlalchemy
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from mlflow.store.db.utils import _get_alembic_config, _initialize_tables

from alpha_ewm.common.access import inherit_access
from alpha_ewm.common.renaming import patiently

_WAIT_SECONDS = 10


class SchemaError(Exception):
    """The store and the installed MLflow do not fit. The message gives the remedy."""


def require_current(connection: sqlalchemy.Connection) -> None:
    if not is_older(connection):
        return
    remedy = "Run `alpha-ewm migrate`, which makes a backup and then updates it"
    if connection.dialect.name != "sqlite":
        remedy = (
            "Back the database up with its own tool, such as pg_dump, and then run "
            "`mlflow db upgrade` with its address"
        )
    raise SchemaError(f"the store is older than MLflow {mlflow.__version__}. {remedy}")


def is_older(connection: sqlalchemy.Connection) -> bool:
    """An empty database is not: MLflow will fill it."""
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in _revisions():
        raise SchemaError(
            f"a newer MLflow than {mlflow.__version__} has written the store. "
            "Run `pip install --upgrade mlflow`"
        )
    return revision not in (None, _revisions()[0])


@cache
def _revisions() -> list[str]:
    """The newest first."""
    scripts = ScriptDirectory.from_config(_get_alembic_config(""))
    return [script.revision for script in scripts.walk_revisions()]


def engine_of(file: Path) -> sqlalchemy.Engine:
    """It keeps no connection, since Windows cannot rename or delete a file that is open."""
    url = sqlalchemy.URL.create("sqlite", database=str(file))
    return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)


def update_draft(draft: Path) -> None:
    """Give a scratch database MLflow's newest schema."""
    engine = engine_of(draft)
    # Waiting for the disk after each of the many migrations would double their time.
    sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous=0"))
    _initialize_tables(engine)


def migrate_file(file: Path) -> Path | None:
    """The backup, or None if the store was up to date.

    SQLite cannot undo half a migration. So a copy is migrated, and written back in one transaction.
    """
    with engine_of(file).connect() as connection:
        if not is_older(connection):
            return None
    backup = file.with_name(f"{file.stem}-backup-{datetime.now():%Y%m%d-%H%M%S}{file.suffix}")
    draft = file.with_name(f"{file.name}.new")
    with closing(sqlite3.connect(file, timeout=_WAIT_SECONDS, isolation_level=None)) as store:
        # Held until the end, or else what another run wrote meanwhile would be lost.
        store.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        try:
            draft.write_bytes(b"")
            inherit_access(file, draft)
            with closing(sqlite3.connect(draft)) as copy:
                store.backup(copy)
            patiently(draft.replace, backup)  # So a backup that has its name is whole.
            shutil.copy(backup, draft)
            update_draft(draft)
            with closing(sqlite3.connect(draft)) as migrated:
                migrated.backup(store)
        finally:
            draft.unlink(missing_ok=True)
    return backup
