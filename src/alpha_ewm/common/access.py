"""Who may read a new file: its owner alone, or those who could read the one that it replaces."""

import os
import shutil
import stat
import sys
from pathlib import Path
from typing import BinaryIO


def create_private(path: Path) -> BinaryIO:
    """A new file for its owner alone.

    `tempfile` would do, but on Windows it tries two billion names in a folder that refuses them.
    """
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))


def inherit_access(old: Path, new: Path) -> None:
    """Give `new` the permissions, access list and group of `old`, if that exists."""
    try:
        status = old.stat()
    except OSError:
        return
    if sys.platform == "win32":  # On Windows the folder decides who may read.
        return
    try:
        shutil.copystat(old, new)
        os.utime(new)
    except OSError:  # Some disks have no permissions.
        return
    if new.stat().st_gid != status.st_gid:
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:
            new.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)
