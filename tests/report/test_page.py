import json
import tomllib
from contextlib import contextmanager

import pytest

from alpha_ewm import Study
from alpha_ewm.data.secrets import public_options
from tests.report.samples import FORMULA, INCUMBENT, MATHS, SCRIPT
from tests.trials import learn, trial

PHONE, DESKTOP = 360, 1280


@contextmanager
def opened(browser, folder, width=DESKTOP, unfolded=False):
    """The page, which must raise no error or dialog and ask for nothing but itself."""
    page, faults = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    address = (folder / "report.html").as_uri()
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda asked: asked.url == address or faults.append(asked.url))
    page.goto(address)
    if unfolded:
        page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    yield page
    page.close()
    assert not faults


def shown(element):
    return float(element.inner_text().replace(",", "").replace("−", "-"))


WORDS_BEFORE_THE_CARD = """() => {
    const range = document.createRange();
    range.setStart(document.body, 0);
    range.setEndBefore(document.querySelector("#decision .card"));
    return range.toString().trim().split(/\\s+/).length;
}"""


def on_first_screen(element):
    box = element.bounding_box()
    return box["y"] + box["height"] <= 800


def test_the_first_screen_holds_the_decision_with_the_figures_of_results_json(browser, saved):
    answers = json.loads((saved / "results.json").read_bytes())["answers"]
    ranking = json.loads((saved / "results.json").read_bytes())["rankings"][0]
    lead, gain = answers[0], answers[0]["held_out"]["gains"][answers[0]["against"]]
    with opened(browser, saved) as page:
        screen = page.locator("#decision")
        assert on_first_screen(screen)
        assert page.evaluate(WORDS_BEFORE_THE_CARD) <= 100
        assert lead["rule"].removeprefix("treat") in screen.locator("h2").inner_text()
        assert screen.locator(".goal").inner_text().startswith("For the worst-off 25%")
        assert "No limit was set" in screen.inner_text()
        assert screen.locator("figure").get_attribute("id") == "curve-ranking-0.25"
        lines = [f"{one['condition']}\t{one['points'][0]}" for one in ranking["lines"]]
        assert screen.locator(".card tbody tr").all_inner_texts() == lines
        assert screen.locator(".card .verdict").inner_text() == "Shown"
        for key, value in zip(("", "-low", "-high"), (gain["gain"], *gain["ci"]), strict=True):
            assert shown(screen.locator(f'[data-figure="gain{key}"]')) == round(value)
        assert (screen.locator(".answer .verdict").inner_text(), lead["shown"]) == ("Shown", True)
        assert screen.locator("td.rule").all_inner_texts() == [*{one["rule"]: 0 for one in answers}]
        assert "recommended" not in page.locator("main").inner_text()


def test_one_answer_is_said_once_beside_only_the_warnings_that_could_overturn_it(browser, tmp_path):
    frame = trial(effect=lambda x, z: 2).assign(flat=1)
    frame.loc[(frame["d"] == 1) & (frame.index % 4 == 0), "y"] = None
    results = learn(frame, covariates="x,z,flat", alphas=[0.25, 0.5, 1], propensity="estimate")
    with opened(browser, results.save(tmp_path)) as page:
        screen = page.locator("#decision")
        assert screen.locator("h2").inner_text() == "Offer the programme to everyone."
        assert screen.locator("td.rule").count() == 1
        assert screen.locator(".each tbody tr").count() == 3
        assert all(map(on_first_screen, screen.locator(".warning").all()))
        said = screen.inner_text()
        assert all(words in said for words in ("no outcome", "The arms differ", "randomised"))
        assert '"flat"' not in said
        assert '"flat"' in page.locator("#risks").inner_text()


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
@pytest.mark.parametrize("study", ["saved", "awkward_saved"])
def test_the_page_fits_the_screen_and_every_figure_loads_with_its_text(
    browser, request, study, width
):
    with opened(browser, request.getfixturevalue(study), width, unfolded=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == width
        images = page.evaluate("[...document.images].map(i => [i.naturalWidth, i.width, i.alt])")
        assert len(images) >= 12
        assert all(loaded and wide >= 330 and len(alt) > 30 for loaded, wide, alt in images)


def test_awkward_names_appear_as_text(browser, awkward_saved):
    with opened(browser, awkward_saved, unfolded=True) as page:
        assert page.locator("script").count() == 0
        assert page.title().endswith(SCRIPT)
        words = page.locator("main").inner_text()
        assert all(name in words for name in (SCRIPT, MATHS, FORMULA, INCUMBENT, "</td>%"))


def test_the_parts_come_in_order_and_optional_ones_only_when_asked_for(
    browser, saved, awkward_saved
):
    for folder, limits in ((awkward_saved, 1), (saved, 0)):
        with opened(browser, folder) as page:
            found = page.evaluate("[...document.querySelectorAll('section')].map(s => s.id)")
            assert found == ["decision", "first", "alpha", "people", "risks", "appendix"]
            assert page.locator("#alpha #trade-offs img").is_visible()
            assert page.locator("#appendix #limits").count() == limits


def test_print_shows_the_folded_tables_within_the_width_of_a4(browser, saved):
    with opened(browser, saved, width=672) as page:
        assert not page.get_by_text("Uniform, one-sided").is_visible()
        page.emulate_media(media="print")
        assert page.get_by_text("Uniform, one-sided").evaluate("cell => cell.checkVisibility()")
        assert page.evaluate("document.documentElement.scrollWidth") == 672


def test_the_study_file_on_the_page_gives_the_same_study(browser, awkward, awkward_saved):
    with opened(browser, awkward_saved) as page:
        options = tomllib.loads(page.locator("#study").text_content())
    assert public_options(Study.of(**options)) == awkward.record.study
