"""The names of a study's experiment and results folder, when the user gives none."""

import re
import secrets
from datetime import datetime
from pathlib import Path, PurePosixPath

from alpha_ewm.data.secrets import HIDDEN, public_source
from alpha_ewm.study import Study


def study_name(study: Study) -> str:
    return study.name or name_from_source(study.data)


def name_from_source(source: str | None) -> str:
    """The file's or database's name, taken from a form of the source that has no secrets."""
    location = public_source(source or "").replace("\\", "/")
    if "://" in location:
        location = re.split(r"[?#]", location)[0]
    name = PurePosixPath(location).name.replace(f"{HIDDEN}@", "")
    return re.sub(r"(\.\w{1,8})?(\.(gz|bz2|xz|zip|zst))?$", "", name, count=1) or "study"


def results_folder(study: Study) -> Path:
    """`out`, or a new name that two runs in the same second do not share."""
    if study.out:
        return study.out.expanduser()
    stem = re.sub(r"[^\w-]+", "-", study_name(study))[:60].strip("-") or "study"
    return Path("results", f"{stem}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}")
