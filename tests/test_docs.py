"""The manual's commands and code run, and say what they print. `make site` checks its links."""

import re
import shlex
import sys
import types
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pytest
from pydantic import ValidationError

from alpha_ewm import InputError, Study, load_results
from alpha_ewm import __all__ as public_names
from alpha_ewm.policies import registry
from docs import write_options
from docs.draw_pictures import PICTURES
from tests.conftest import ROOT
from tests.services import alpha_ewm

TUTORIAL, PROGRAMME = ROOT / "docs/tutorial.md", ROOT / "docs/roll_out.md"
DEFENDING = ROOT / "docs/defending.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Blocks marked `sh` or `text` need a server or the reader's own data, and are not run."""
    return re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_commands(script):
    """What our own commands print. They run in this process."""
    printed = ""
    for part in filter(str.strip, re.split(r"^(alpha-ewm .*)$", script, flags=re.M)):
        if part.startswith("alpha-ewm "):
            with pytest.MonkeyPatch.context() as quicker:
                if part.startswith("alpha-ewm retrain"):  # No page reads its report.
                    quicker.setattr(
                        "alpha_ewm.results.study_results._report_files", lambda record: {}
                    )
                outcome = alpha_ewm(*shlex.split(part, comments=True)[1:])
            assert outcome.status == 0, f"{part}\n{outcome.err}"
            printed += outcome.out
        else:
            write_files(part)
    return printed


def write_files(script):
    """The manual asks no more of a shell than this, so that it can be followed without one."""
    writing = r"^cat > (\S+) <<'END'\n(.*?)^END$|^echo '([^\n]*)' >> (\S+)$"
    assert not re.sub(writing, "", script, flags=re.S | re.M).strip()
    for new, text, line, old in re.findall(writing, script, re.S | re.M):
        with Path(new or old).open("w" if new else "a", encoding="utf-8") as file:
            file.write(text or f"{line}\n")


def run_page(page):
    printed = ""
    for language, code in blocks(page):
        if language == "bash":
            printed += run_commands(code)
            continue
        script = types.ModuleType("page")
        # One page adds a policy class, as a reader's own script may.
        with patch.dict(registry.POLICY_CLASSES), pytest.MonkeyPatch.context() as modules:
            modules.setitem(sys.modules, script.__name__, script)
            exec(compile(code, page.name, "exec"), vars(script))  # noqa: S102
    return printed


@pytest.fixture(scope="module")
def tutorial(new_workplace):
    """The folder that the worked study leaves, on which other pages build, and what it printed."""
    folder = new_workplace()
    with chdir(folder):
        return folder, run_page(TUTORIAL)


def unprinted(page, printed):
    def words(text):
        return " ".join(re.sub(r"−?[\d.,]+", "0", text).split())

    quoted = re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    assert len(quoted) == 2
    return [text for text in quoted if words(text) not in words(printed)]


def test_the_worked_study_prints_what_it_says(tutorial):
    assert unprinted(TUTORIAL, tutorial[1]) == []
    assert set(PICTURES.values()) <= {file.stem for file in tutorial[0].glob("results/*/*/*.png")}


def test_the_worked_programme_goes_through_three_years(workplace, monkeypatch):
    seeds = iter(range(9))
    monkeypatch.setattr("alpha_ewm.policies.exploration.secrets.randbits", lambda _: next(seeds))
    printed = run_page(PROGRAMME)
    assert unprinted(PROGRAMME, printed) == []
    assert "Among 4,500 applicants" in printed


@pytest.mark.usefixtures("without_pixels")
def test_the_manuals_lines_rebuild_the_printed_gain_from_the_scores(tutorial, capsys):
    with chdir(tutorial[0]):
        run_page(DEFENDING)
        printed = load_results("results/checked").record.answers[0].held_out.gains["treat_none"]
    gain, se = map(float, capsys.readouterr().out.split()[-2:])
    assert gain == pytest.approx(printed.gain)
    assert 0.8 * printed.se < se <= printed.se


@pytest.mark.usefixtures("without_pixels")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page) and page not in (TUTORIAL, PROGRAMME, DEFENDING)],
    ids=lambda page: page.name,
)
def test_a_pages_commands_and_code_run(page, tutorial):
    with chdir(tutorial[0]):
        run_page(page)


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


def test_the_options_page_is_current_and_lists_every_option():
    text = write_options.PAGE.read_text("utf-8")
    assert text == write_options.page(), "run `python make.py docs`"
    listed = re.findall(r"^\| `(\w+)` \|.*\|.*\|$", text, re.M)
    assert sorted(listed) == sorted(Study.model_fields)


def test_study_refuses_as_the_manual_says():
    with pytest.raises(ValidationError):
        Study(outcome="y")
    with pytest.raises(InputError):
        Study.of(outcome="y")


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)", page, re.M)) == sorted(public_names)
