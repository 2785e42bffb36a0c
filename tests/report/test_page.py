import base64
import hashlib
import html
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import qecfit
from qecfit.core.digits import format_estimate
from qecfit.report import page
from tests.simulated import AWKWARD, experiments

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def words(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8"))).split())


def figure_texts(path):
    sources = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", path.read_text("utf-8"))
    return [list(ElementTree.fromstring(base64.b64decode(source)).itertext()) for source in sources]


@pytest.fixture(scope="module")
def awkward_page(awkward, tmp_path_factory):
    return qecfit.write_report(
        awkward, tmp_path_factory.mktemp("page") / "a.html", title=AWKWARD[0], all_figures=True
    )


def test_labels_stay_text_in_the_page_and_its_figures(awkward_page):
    drawn = {text for figure in figure_texts(awkward_page) for text in figure}
    assert "<script" not in awkward_page.read_text("utf-8")
    assert [label for label in AWKWARD if label not in words(awkward_page)] == []
    assert {*AWKWARD, "Z _zero $x$", "Z 量子 \\one"} <= drawn


def test_what_is_not_determined_is_said_first(awkward_page):
    first = words(awkward_page).split("A value is followed")[0]
    assert "no rate for 2 of 6 decays" in first
    assert all(code in first for code in ("upper-limit", "saturated", "one-cycle-count"))


def test_one_experiment_against_theory(against_theory, tmp_path):
    path = qecfit.write_report(against_theory, tmp_path / "a.html")
    (experiment,) = against_theory.experiments
    first, rest = words(path).split("Needs attention", 1)
    for fit in experiment.decays.values():
        assert format_estimate(fit.error_per_cycle) in first
    assert format_estimate(experiment.f1, at_most_one=True) in first
    assert all(
        text in first for text in ("Simulated data", "63/64 holds", "consistent with the model", "Markovian")
    )
    for name in ("five-qubit.h5", "five-qubit.toml"):
        assert hashlib.sha256(qecfit.example_path(name).read_bytes()).hexdigest() in rest
    assert all(
        text in rest for text in ("seed = 0", "emcee", "worst case fit", "syndrome-marginal", "Methods")
    )
    figures = figure_texts(path)
    assert len(figures) == 8
    assert "theory" in figures[0]


def test_a_decoder_with_history_gets_no_guarantee(tmp_path):
    analysis = qecfit.analyze(experiments({"decoding": "history"}), method="ml")
    path = qecfit.write_report(analysis, tmp_path / "a.html")
    assert "does not cover this decoder" in words(path).split("Needs attention")[1]
    assert not any("bound of Theorem 1" in figure for figure in figure_texts(path))
    assert "emcee" not in words(path).split("Provenance")[0]


def test_a_large_campaign_illustrates_what_needs_attention(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_ILLUSTRATED", 1)
    data = experiments({"qubit": 0}, {"qubit": 1}, {"qubit": 2, "amplitude": 1e-6})
    analysis = qecfit.analyze(data, method="ml")
    text = qecfit.write_report(analysis, tmp_path / "a.html").read_text("utf-8")
    parts = text.split('<details class="experiment">')[1:]
    assert [("<img" in part) for part in parts] == [False, False, True]
    assert all("error per cycle" in part for part in parts)


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "data.html").write_text("cycles,pauli,shots,errors\n1,Z,100,1\n5,Z,100,4\n9,Z,100,9\n")
    analysis = qecfit.analyze(tmp_path / "data.html", method="ml")
    with pytest.raises(qecfit.OutputError, match="overwrite the input"):
        qecfit.write_report(analysis, tmp_path / "data.html")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_in_a_browser(awkward_page):
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE).new_page()
        requests, complaints = [], []
        tab.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda what: complaints.append(what))
        tab.goto(awkward_page.as_uri())
        assert tab.inner_text("h1") == AWKWARD[0]
        assert tab.locator(".findings").bounding_box()["y"] < 200

        folded = tab.locator(".experiment img").first
        assert not folded.is_visible()
        screen_height = tab.evaluate("document.body.scrollHeight")
        tab.emulate_media(media="print")
        assert tab.evaluate("document.body.scrollHeight") > 3 * screen_height
        tab.emulate_media(media="screen")

        tab.locator(".concern a:visible").first.click()
        assert tab.locator(".experiment[open]").count() == 1
        tab.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for width in (360, 1280):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [awkward_page.as_uri()]
    assert not complaints


def test_disagreement_is_trouble_and_needs_attention(tmp_path):
    data = experiments({"error": 0.02, "decoding": "per-cycle"})
    analysis = qecfit.analyze(data, method="ml", model=qecfit.example_path("five-qubit.toml"))
    text = qecfit.write_report(analysis, tmp_path / "a.html").read_text("utf-8")
    assert "Nothing was flagged" not in text
    assert re.search(r'class="concern trouble">\s*<b>model-inconsistent', text)


def test_navigation_leads_to_sections_that_have_something_to_say(awkward_page):
    text = awkward_page.read_text("utf-8")
    targets = re.findall(r'href="#([\w-]+)"', text)
    assert {"findings", "experiments", "methods"} <= set(targets)
    assert [target for target in targets if f'id="{target}"' not in text] == []
    assert not re.search(r"</h[23]>\s*</section>", text)
    assert "Error budget" not in text
    assert "±" not in words(awkward_page)
