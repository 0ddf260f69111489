"""The secret that turns rows into digests. It never goes to MLflow or Prefect."""

import os
import secrets
from pathlib import Path

from alpha_ewm.common.access import create_private
from alpha_ewm.errors import InputError

KEY_VARIABLE = "ALPHA_EWM_ROW_KEY"
# Ids are few enough to try them all, so a key that can be guessed protects nothing.
SHORTEST_KEY = 32


def private_folder() -> Path:
    """Where this user's key is kept: outside any working folder, which people share and tidy."""
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "alpha-ewm"


def row_key() -> bytes:
    """The key in the environment, or else the one in a private file, which is made on first use."""
    path = private_folder() / "row-key"
    key, place = os.environ.get(KEY_VARIABLE, "").encode(), KEY_VARIABLE
    if not key:
        key, place = _stored_key(path), f'"{path}"'
    if len(key.strip()) < SHORTEST_KEY:
        raise InputError(
            f"the row key in {place} has fewer than {SHORTEST_KEY} characters. Restore the key "
            'in use, or make one with `python -c "import secrets; print(secrets.token_hex(32))"`.'
        )
    return key.strip()


def _stored_key(path: Path) -> bytes:
    try:
        if not path.exists():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            _make_key(path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f'cannot keep the row key in "{path}": {error.strerror}. Make that folder writable, '
            f"or give the key in {KEY_VARIABLE}."
        ) from None


def _make_key(path: Path) -> None:
    draft = path.with_name(f".{path.name}-{secrets.token_hex(8)}")
    try:
        with create_private(draft) as file:
            file.write(f"{secrets.token_hex(32)}\n".encode())
            file.flush()
            os.fsync(file.fileno())
        try:
            # A link appears whole or not at all, and never replaces another run's key.
            os.link(draft, path)
        except OSError:
            if not path.exists():  # A home on a network drive may have no links.
                draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
