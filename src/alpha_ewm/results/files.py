"""Finding and reading the files of a results folder."""

import json
from pathlib import Path

from pydantic import ValidationError

from alpha_ewm.errors import InputError
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.finding import findings
from alpha_ewm.results.folder import RECORD, file_stems, read_manifest
from alpha_ewm.results.record import Record
from alpha_ewm.results.review import Review
from alpha_ewm.results.view import View


def policy_files(record: Record) -> dict[str, str]:
    """The path of each rule's file within a results folder, by the rule's name."""
    learned = [rule.name for rule in (*record.policies, *record.other_policies)]
    stems = file_stems([*learned, *(rule.name for rule in record.baselines)])
    return {name: f"policies/{stem}.json" for name, stem in stems.items()}


def answer_files(record: Record) -> dict[str, str]:
    """The same for the answers."""
    stems = file_stems(answer.name for answer in record.answers)
    return {name: f"answers/{stem}.json" for name, stem in stems.items()}


def figure_files(folder: str | Path) -> dict[Path, str | None]:
    """Each saved figure with the name of its rule, or None for a figure of the whole study."""
    folder = Path(folder).expanduser()
    files = read_manifest(folder)
    return {folder / path: name for path, name in files.items() if path.startswith("figures/")}


def read_record(folder: str | Path) -> Record:
    path = Path(folder).expanduser() / RECORD
    remedy = "Restore it from a copy, or run the study again."
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f'cannot open "{path}": {error.strerror}. Name a folder that a run has written.'
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f'"{path}" is damaged: it is not JSON ({error}). {remedy}') from None
    written = content.get("format") if isinstance(content, dict) else None
    known = Record.model_fields["format"].default
    if isinstance(written, int) and written > known:
        raise InputError(
            f'"{path}" has format {written}, and this version reads format {known}. '
            "Upgrade alpha-ewm."
        )
    try:
        record = Record.model_validate(content)
        if record.evaluated:
            Review(View(record)).finding(record.baselines[0].alpha)
        else:
            findings(record), Brief(View(record)).verdict()
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(part) for part in fault["loc"]) or "the top level"
        raise InputError(f'"{path}" is damaged at {place}: {fault["msg"]}. {remedy}') from None
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f'"{path}" is damaged: its parts do not fit ({error!r}). {remedy}'
        ) from None
    return record
