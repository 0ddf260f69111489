import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from alpha_ewm import AlphaEWMWarning, InputError, load_results
from alpha_ewm.report.figures.canvas import Plot
from alpha_ewm.results import figure_files, policy_files, rebuild_report
from tests.report.samples import INCUMBENT, MATHS, SCRIPT


def test_saved_results_load_unchanged(awkward, awkward_saved):
    loaded = load_results(awkward_saved)
    assert loaded.to_dict() == awkward.to_dict()
    assert json.loads((awkward_saved / "results.json").read_bytes()) == awkward.to_dict()
    assert loaded.policies == awkward.policies


def test_every_rule_has_a_file_inside_the_folder(awkward, awkward_saved):
    paths = policy_files(awkward.record)
    assert paths["tree-0.5"] == "policies/tree-0.5.json"
    assert INCUMBENT in paths
    assert {awkward_saved / path for path in paths.values()} == set(
        awkward_saved.glob("policies/*")
    )


def test_each_figure_is_listed_with_its_rule(awkward_saved):
    figures = figure_files(awkward_saved)
    assert set(figures) == set(awkward_saved.glob("figures/*.png"))
    owned = {path.name for path, name in figures.items() if name == "tree-0.5"}
    assert owned == {"tree-0.5-region.png", "tree-0.5-diagram.png"}
    assert figures[awkward_saved / "figures/cross-alpha-tree.png"] is None


def test_a_rule_is_found_by_alpha_and_class(results, awkward):
    assert results.policy(alpha=0.1 + 0.15, policy_class="threshold").name == "threshold-0.25"
    assert results.recommended(1).name == results.record.recommended[-1].name
    assert awkward.policy().name == "tree-0.5"


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "several α. Give alpha as one of: 0.25, 0.5, 1"),
        ({"alpha": 0.3}, "α = 0.3 was not studied"),
        ({"alpha": 1, "policy_class": "treshold"}, 'Did you mean "threshold"'),
    ],
)
def test_a_rule_that_is_not_there_is_refused_with_the_choices(results, asked, message):
    with pytest.raises(InputError, match=message):
        results.policy(**asked)


def test_saving_twice_is_refused(results, saved):
    with pytest.raises(InputError, match="already holds"):
        results.save(saved)


def test_numbers_outlive_a_failure_to_draw_and_the_report_is_rebuilt_from_them(
    results, saved, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(Plot, "files", lambda plot: 1 / 0)
        with pytest.warns(AlphaEWMWarning, match="alpha-ewm report"):
            results.save(tmp_path)
    assert load_results(tmp_path).to_dict() == results.to_dict()
    assert not (tmp_path / "report.html").exists()

    assert rebuild_report(tmp_path).read_bytes() == (saved / "report.html").read_bytes()
    assert {p.relative_to(tmp_path) for p in tmp_path.rglob("*")} == {
        p.relative_to(saved) for p in saved.rglob("*")
    }


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not JSON"),
        (lambda text: "[]", "damaged at the top level"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2.*Upgrade"),
        (lambda text: text.replace('"held_out"', '"held"', 1), r"damaged at policies\.0\.held_out"),
        (lambda text: text.replace('"threshold-0.25"', '"x"', 1), "do not fit"),
    ],
)
def test_a_damaged_or_newer_record_is_refused(saved, tmp_path, damage, message):
    text = (saved / "results.json").read_text(encoding="utf-8")
    (tmp_path / "results.json").write_text(damage(text), encoding="utf-8")
    for read in (load_results, rebuild_report):
        with pytest.raises(InputError, match=message):
            read(tmp_path)


def test_a_missing_file_is_named(saved, tmp_path):
    with pytest.raises(InputError, match=r"cannot open .*results\.json"):
        load_results(tmp_path)
    shutil.copy(saved / "results.json", tmp_path)
    with pytest.raises(InputError, match=r"threshold-0\.25\.json"):
        load_results(tmp_path)


def test_a_notebook_shows_the_table_and_the_first_figure_with_names_as_text(awkward, awkward_saved):
    html, page = awkward._repr_html_(), (awkward_saved / "report.html").read_text(encoding="utf-8")
    assert re.findall('src="(.*?)"', html) == re.findall('src="(.*?)"', page)[:1]
    assert html.count("<table>") == 1
    assert f"{awkward.record.answers[0].share_treated:.0%}" in html
    assert MATHS in html
    assert SCRIPT not in html
    assert "&lt;script&gt;" in html


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("policies/treat_all.json", "answers/answer-1.json"),
        ("rankings/ranking-1.json", "rankings/ranking-0.5.json"),
        ("../other/policies/treat_all.json", "policies/treat_all.json"),
    ],
)
def test_a_file_that_is_not_the_rule_of_the_figures_is_refused(
    results, saved, source, target, tmp_path
):
    folder = shutil.copytree(saved, tmp_path / "own")
    (tmp_path / "other/policies").mkdir(parents=True)
    everyone = results.policies["treat_all"]
    replace(everyone, origin=everyone.origin | {"digest": "0"}).save(
        tmp_path / "other/policies/treat_all.json"
    )
    shutil.copy(folder / source, folder / target)
    with pytest.raises(InputError, match=f"{Path(target).name}. is not the rule"):
        load_results(folder)
