"""The pages, in a real Chromium."""

import os
import re
import shutil
from dataclasses import replace

import pytest

from reporting import circling, report
from support import nls, unavailable

MARKUP = "</title></svg><img src=x.png><script>document.title = ''</script>&amp;\"'$"
OFFLINE = ("--disable-gpu", "--disable-quic", "--disable-background-networking")
# The charts that a reader could not see: with no room, or with nothing drawn in them
BLANK_CHARTS = """[...document.querySelectorAll("svg[role=img]")].filter((chart) =>
    chart.getBoundingClientRect().height < 50 ||
    !chart.querySelector(":is(svg svg, .turning) :is(path.line, rect.solid)")
).map((chart) => chart.ariaLabel)"""


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("NLS_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, filter(None, names))), None)):
        unavailable("there is no Chromium on the PATH, or in NLS_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=OFFLINE, timeout=300_000)


@pytest.fixture
def visit(browser):
    """Opens a file. By the end of the test, nothing may have been logged, or else asked for."""
    page, complaints, opened, requested = browser.new_page(), [], [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requested.append(request.url))

    def open_file(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        assert page.evaluate(BLANK_CHARTS) == []
        return page

    yield open_file
    page.close()
    assert (complaints, requested) == ([], opened)


def numbers(element, attribute):
    return [float(text) for text in re.findall(r"-?[\d.]+", element.get_attribute(attribute))]


def test_a_report_opens_and_answers_the_pointer(visit, tmp_path):
    settings = "--set count=2 --set duration=6 --set uwb.mode=exchanges"
    nls("simulate", "formation", "--set=errors.size=0", *settings.split(), "--out", tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.locator("h2").all_inner_texts() == [
        "Tracks",
        "Accuracy",
        "Integrity",
        "Ranges",
        "Clocks",
        "Sensors",
        "Learnt",
        "Status",
        "Cost",
    ]

    track = page.locator(".turning path.c0")
    drawn = numbers(track, "d")
    page.get_by_label("The tracks in 3-D").hover(position={"x": 100, "y": 100})
    corner = page.get_by_label("The tracks in 3-D").bounding_box()
    page.mouse.down()
    page.mouse.move(corner["x"] + 200, corner["y"] + 100)
    assert numbers(track, "d") != pytest.approx(drawn, abs=5)
    page.mouse.move(corner["x"] + 100, corner["y"] + 100)
    assert numbers(track, "d") == pytest.approx(drawn, abs=1)  # The script projects as Python does.
    page.mouse.up()

    page.locator("#tracks > .key").get_by_text("uav1").hover()
    assert track.evaluate("line => getComputedStyle(line).opacity") == "0.1"

    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_stay_text(visit, tmp_path):
    run, log = circling(2)
    anchor = type(log.swarm.anchors[0])(id=MARKUP, position=(5, -3, 0))
    swarm = type(log.swarm)(**vars(log.swarm) | {"anchors": (*log.swarm.anchors, anchor)})
    ranges = [*log.ranges, replace(log.ranges[-1], to_id=MARKUP)]
    log = replace(log, swarm=swarm, ranges=ranges, warnings=(MARKUP,))
    run.tracks["robot0"].dropped[MARKUP] = 1
    folders = tmp_path / "<img src=y.png>", tmp_path / "plain"
    for folder in folders:
        report(run, log, folder, MARKUP)
    nls("compare", *folders, "--out", tmp_path / "both.html")
    for path, mentions in ((folders[0] / "report.html", 6), (tmp_path / "both.html", 5)):
        page = visit(path)
        assert page.title().startswith(MARKUP)
        assert page.locator("main").text_content().count(MARKUP) == mentions
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
