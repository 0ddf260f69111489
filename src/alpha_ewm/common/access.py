"""A file that replaces another is open to no one who could not read the other."""

import os
import shutil
import stat
from pathlib import Path


def inherit_access(old: Path, new: Path) -> None:
    """Give `new` the permissions, access list and group of `old`, if that exists."""
    try:
        status = old.stat()
    except OSError:
        return
    if not hasattr(os, "chown"):  # On Windows the folder decides who may read.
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
