"""MLmodel, the file that says how to load a model, in a form that every system can read."""

from pathlib import Path, PureWindowsPath

import yaml

from alpha_ewm.common.access import inherit_access
from alpha_ewm.common.renaming import patiently


def make_portable(file: Path) -> None:
    r"""MLflow notes the whole path that the model's code had, and loads the file of that name.

    It finds the name by `os.path.basename`, which on Linux does not split at "\".
    """
    model = yaml.safe_load(file.read_bytes())
    flavor = model.get("flavors", {}).get("python_function", {})
    if (code := flavor.get("model_code_path", "")) != (name := PureWindowsPath(code).name):
        flavor["model_code_path"] = name
        draft = file.with_name(f"{file.name}.new")
        draft.write_bytes(yaml.safe_dump(model).encode())
        inherit_access(file, draft)
        patiently(draft.replace, file)
