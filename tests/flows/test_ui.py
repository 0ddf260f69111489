"""The real MLflow UI, in a real browser."""

import os
import re
import shutil
import socket
import subprocess
from urllib.parse import urlsplit

import pytest

from tests.services import COMMAND, alpha_ewm
from tests.systems import Interruptible


@pytest.fixture
def page():
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    chromium = shutil.which("chromium") or stop("no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(60_000)
        yield page
        browser.close()


def test_the_printed_link_compares_the_alphas_on_welfare_and_gain(finished, page):
    command = [*COMMAND, "ui", "--port", "0"]
    with Interruptible(command, cwd=finished.folder, stdout=subprocess.PIPE, text=True) as ui:
        try:
            link = re.search(r"http://127\.0\.0\.1:\S+", ui.stdout.readline())[0]
            host = urlsplit(link).netloc
            page.route(lambda url: urlsplit(url).netloc != host, lambda route: route.abort())
            page.goto(link)
            page.get_by_role("link", name="answer α=1", exact=True).wait_for()
            names = page.locator(".ag-row a[href*='/runs/']").all_inner_texts()
            assert names == ["answer α=0.25", "answer α=1"]
            charts = page.locator(".js-plotly-plot")
            for at, metric in enumerate(("held_out_welfare", "gain")):
                value = finished.children["answer-0.25"].data.metrics[metric]
                label = charts.nth(at).get_by_text(f"{value:.2f}", exact=True).first
                assert label.bounding_box()["y"] < 800
            assert not page.get_by_text("Welcome to MLflow Assistant").is_visible()
            assistant = page.request.get(f"http://{host}/ajax-api/3.0/mlflow/assistant/config")
            assert assistant.status == 404
            foreign = {"Origin": "http://localhost:3000"}
            assert page.request.get(f"http://{host}/version", headers=foreign).status == 403
        finally:
            ui.ctrl_c()
    assert ui.returncode == 0


def test_ui_refuses_a_folder_without_a_store_and_makes_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = alpha_ewm("ui")
    assert outcome.status == 2
    assert "no MLflow store" in outcome.err
    assert not list(tmp_path.iterdir())


def test_ui_refuses_a_taken_port_and_an_unknown_study(finished, monkeypatch):
    monkeypatch.chdir(finished.folder)
    assert 'Did you mean "people"?' in alpha_ewm("ui", "--name", "peple").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = alpha_ewm("ui", "--port", taken.getsockname()[1])
    assert outcome.status == 2
    assert "cannot listen" in outcome.err
