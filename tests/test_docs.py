"""The manual's commands and code run, its links lead somewhere, and it lists every option."""

import re
import shlex
import shutil
import subprocess
import sys
import types
from contextlib import chdir

import pytest

from alpha_ewm import Study
from alpha_ewm.policies import registry
from tests.conftest import ROOT
from tests.services import alpha_ewm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Blocks marked `sh` or `text` need a server or the reader's own data, and are not run."""
    return re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_commands(script):
    lines = script.replace("\\\n", " ").splitlines()
    if not all(line.startswith("alpha-ewm ") for line in lines):
        subprocess.run(["bash", "-e", "-c", script], check=True)
        return
    for line in lines:
        outcome = alpha_ewm(*shlex.split(line, comments=True)[1:])
        assert outcome.status == 0, f"{line}\n{outcome.err}"


@pytest.fixture(scope="module")
def after_demo(new_workplace):
    folder = new_workplace()
    with chdir(folder):
        run_commands("alpha-ewm demo --out results/demo")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_a_pages_commands_and_code_run(page, after_demo, tmp_path, monkeypatch):
    import mlflow

    shutil.copytree(after_demo, tmp_path / "work")
    monkeypatch.chdir(tmp_path / "work")
    # Two pages change global settings, as a reader's own script may.
    classes = dict(registry.POLICY_CLASSES)
    try:
        script = types.ModuleType("page")
        monkeypatch.setitem(sys.modules, script.__name__, script)
        for language, code in blocks(page):
            if language == "bash":
                run_commands(code)
            else:
                exec(compile(code, page.name, "exec"), vars(script))  # noqa: S102
    finally:
        mlflow.set_tracking_uri(None)
        for name in registry.POLICY_CLASSES.keys() - classes:
            del registry.POLICY_CLASSES[name]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_commands_exist(page):
    text = page.read_text("utf-8")
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    scripts = "".join(re.findall(r"^```(?:ba)?sh\n(.*?)^```", text, re.S | re.M))
    for command, rest in re.findall(r"^(?:\S*/)?alpha-ewm ([a-z]+)(.*)", scripts, re.M):
        shown = alpha_ewm(command, "--help")
        assert shown.status == 0
        assert [flag for flag in re.findall(r" (--[a-z-]+)", rest) if flag not in shown.out] == []


def test_the_options_page_lists_every_option():
    listed = re.findall(
        r"^\| `(\w+)` \|.*\|.*\|$", (ROOT / "docs/options.md").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(Study.model_fields)
