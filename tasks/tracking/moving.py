"""A project folder that was copied or moved. MLflow stores the paths of its files in full."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from mlflow.utils.file_utils import local_file_uri_to_path

_PATHS = {
    "runs": ("artifact_uri",),
    "logged_models": ("artifact_location",),
    "model_versions": ("source", "storage_location"),
    "experiments": ("artifact_location",),
}


def bring_home(store: Path) -> None:
    """Point the store at the folder in which it lies, and fetch the files that it lacks there."""
    home = store.parent.absolute()
    with closing(sqlite3.connect(store, timeout=60)) as database:
        places = database.execute("SELECT experiment_id, artifact_location FROM experiments")
        moved = {
            old: home / str(identity)
            for identity, old in places.fetchall()
            if _is_elsewhere(old, home / str(identity))
        }
        if not moved or not os.access(store, os.W_OK):
            return
        with database:  # All of it or none, whatever ends this process.
            for old, new in moved.items():
                for table, columns in _PATHS.items():
                    for column in columns:
                        _repoint(database, table, column, old, new)


def _is_elsewhere(location: str, own: Path) -> bool:
    """Only a default location moves. One that the user chose, such as a bucket, stays."""
    if "://" in location and not location.startswith("file:"):
        return False
    is_default = location.replace("\\", "/").split("/")[-2:] == list(own.parts[-2:])
    return is_default and location != str(own) and _path(location).resolve() != own.resolve()


def _path(location: str) -> Path:
    return Path(local_file_uri_to_path(location))


def _repoint(database: sqlite3.Connection, table: str, column: str, old: str, new: Path) -> None:
    for row, location in database.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
        if location != old and not (location or "").startswith((f"{old}/", f"{old}\\")):
            continue
        target = new / location[len(old) + 1 :]
        # Release 0.1 wrote a copy's files into the original's folder.
        if location != old and not target.exists() and _path(location).is_dir():
            draft = shutil.copytree(_path(location), f"{target}.draft", dirs_exist_ok=True)
            Path(draft).rename(target)
        database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (_uri(target), row))


def _uri(path: Path) -> str:
    """As MLflow writes a location: plain, unless reading it would take part of it for an escape."""
    return str(path) if _path(str(path)) == path else path.as_uri()
