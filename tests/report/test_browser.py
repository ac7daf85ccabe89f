"""The page in headless Chromium."""

import os
import shutil
from importlib.util import find_spec

import polars as pl
import pytest

import friedman_ops as fo
from tests.report.examples import (
    CLOSE_AT_THE_TOP,
    HOSTILE,
    LEVEL,
    NAN,
    OUTCOMES,
    STAIRS,
    decide,
    groups,
    hostile_result,
    trial,
)

SCREENS = [{"width": 390, "height": 750}, {"width": 1280, "height": 720}]
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None or find_spec("playwright") is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "needs Playwright, and Chromium on PATH"
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's report. The test fails if the page asks for anything else, or logs an error."""
    page, path, requests, errors = browser.new_page(offline=True), tmp_path / "report.html", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))

    def open_report(result, **options):
        result.report(path, **options)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert errors == []


@pytest.fixture
def page(visit):
    named = {"g10": STAIRS, "g9": CLOSE_AT_THE_TOP * 40, "g2": LEVEL, "g1": [[1, 2, NAN], [NAN, 1, 2]]}
    return visit(groups(named))


def listed(page):
    return page.locator("#overview tbody tr:visible td:first-child").all_inner_texts()


def test_sorting(page):
    assert listed(page) == ["g9", "g10", "g1", "g2"]
    for column, order in [
        ("g", ["g1", "g2", "g9", "g10"]),
        ("Blocks", ["g1", "g2", "g10", "g9"]),
        ("p", ["g9", "g10", "g2", "g1"]),
        ("p", ["g2", "g10", "g9", "g1"]),
    ]:
        page.locator("#overview").get_by_text(column, exact=True).click()
        assert listed(page) == order


def test_filtering(page):
    page.fill("#search", "G1")
    assert listed(page) == ["g10", "g1"]
    page.click("[data-filter=significant]")
    assert listed(page) == ["g10"]
    assert page.locator("article:visible h3").all_inner_texts() == ["g10 · y higher is better"]
    assert page.inner_text("#shown") == "1 of 4"
    page.fill("#search", "")
    page.click("[data-filter=warned]")
    assert listed(page) == ["g1"]


def test_a_row_links_to_its_details(page):
    page.get_by_role("link", name="g2").click()
    assert page.inner_text("article:target h3") == "g2 · y higher is better"


def assert_fits(page):
    """With everything unfolded, neither the page nor a part of a card needs sideways scrolling."""
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    spilling = (
        "parts => parts.filter(part => part.scrollWidth > part.clientWidth + 1).map(part => part.outerHTML)"
    )
    assert page.eval_on_selector_all(".effect > *, .calls p, .rate > div, #agenda td", spilling) == []


def assert_on_first_screen(page, selector):
    box, screen = page.locator(selector).first.bounding_box(), page.viewport_size
    assert 0 <= box["x"] < box["x"] + box["width"] <= screen["width"]
    assert 0 <= box["y"] < box["y"] + box["height"] <= screen["height"]


@pytest.mark.parametrize("screen", SCREENS, ids=str)
def test_a_ranking_leads_with_its_finding(page, screen):
    page.set_viewport_size(screen)
    assert_on_first_screen(page, "#overview .finding")
    assert_fits(page)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    uri = f"parquet+{tmp_path_factory.mktemp('warehouse')}"
    frame = trial(OUTCOMES).with_columns(
        device=pl.when(pl.col("unit") % 3 == 0).then(pl.lit("phone")).otherwise(pl.lit("desk"))
    )
    for day in (3, 5):
        window = {"time_column": "day", "start": "2026-01-01", "end": f"2026-01-0{day}"}
        result = decide(frame, **window, planned_blocks=400, slices="device")
        fo.write(result, uri, evaluation="trial", as_of=window["end"])
    return fo.read(uri)


@pytest.mark.parametrize("screen", SCREENS, ids=str)
def test_a_line_leads_to_a_card_that_leads_with_its_decision(visit, stored, screen):
    page = visit(stored)
    page.set_viewport_size(screen)
    assert_on_first_screen(page, "#agenda")
    page.get_by_role("link", name="faster").click()
    assert page.inner_text("article:target h3") == "faster against old"
    for part in (".calls", ".facts", ".effect .interval", ".timeline"):
        assert_on_first_screen(page, f"article:target {part}")
    assert page.locator(".calls b").all_inner_texts() == ["Stop new:", "Ship new:", "Continue with new:"]
    assert page.locator(".facts span").all_inner_texts()[:2] == [
        "200 of 400 planned units",
        "newest data in the run 2026-01-04",
    ]
    assert page.locator("progress").first.evaluate("bar => bar.position") == 0.5
    assert not page.get_by_text("device=phone", exact=True).first.is_visible()
    assert not page.get_by_text("Friedman test, n = 200").first.is_visible()
    assert_fits(page)
    assert page.get_by_text("device=phone", exact=True).first.is_visible()
    assert page.get_by_text("Friedman test, n = 200").first.is_visible()
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6


def test_good_and_bad_differ_in_shape_and_lie_on_their_side_of_zero(visit, stored):
    page = visit(stored)
    shapes = "marks => marks.map(mark => [mark.textContent, getComputedStyle(mark).borderRadius])"
    stop, ship, _ = page.eval_on_selector_all(".calls i", shapes)
    assert all(bad != good for bad, good in zip(stop, ship, strict=True))
    edges = "chart => ['.rule', '.span'].map(part => chart.querySelector(part).getBoundingClientRect())"
    (zero, slower), (_, faster) = (
        page.locator("article").nth(i).locator(".interval").first.evaluate(edges) for i in (0, 1)
    )
    assert faster["right"] < zero["x"] < slower["left"]


def test_filtering_cards(visit, stored):
    page = visit(stored)
    page.click("[data-filter=ship]")
    assert page.locator("#agenda a:visible").all_inner_texts() == ["faster new"]
    assert page.locator("article:visible h3").all_inner_texts() == ["faster against old"]
    page.click("[data-filter=ship]")
    page.fill("#search", "SLOW")
    assert page.locator("article:visible h3").all_inner_texts() == ["slower against old"]


def test_thirty_experiments_fit_in_two_screens(visit):
    outcomes = list(OUTCOMES.values())
    frame = trial({f"experiment_number_{i}": outcomes[i % 3] for i in range(30)}, n=40)
    second = frame.filter(arm="new").with_columns(arm=pl.lit("newer"))
    page = visit(decide(pl.concat([frame, second]), value="time", margin=None, planned_blocks=5000))
    page.set_viewport_size(SCREENS[1])
    box = page.locator("#agenda").bounding_box()
    assert page.locator("#agenda tbody tr").count() == 60
    assert box["y"] + box["height"] <= 2 * SCREENS[1]["height"]


def test_hostile_labels_stay_text_on_a_card(visit):
    page = visit(hostile_result(control=HOSTILE[1], primary=HOSTILE[1], better="higher"))
    assert page.evaluate("window.ran") is None
    assert page.locator("script").count() == 1
    assert all(label in " ".join(page.locator(".calls").all_inner_texts()) for label in HOSTILE[:3])
    page.set_viewport_size(SCREENS[0])
    assert_fits(page)


def test_hostile_labels_stay_text(visit):
    page = visit(hostile_result(), title="</title>" + HOSTILE[0])
    assert page.title() == page.inner_text("h1") == "</title>" + HOSTILE[0]
    assert page.evaluate("window.ran") is None
    assert page.locator("script").count() == 1
    assert all(any(label in cell for cell in listed(page)) for label in HOSTILE[:3])
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
