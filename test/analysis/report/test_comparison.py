"""`nls compare`."""

import json
import re
from dataclasses import replace

import pytest

from reporting import circling, report
from support import nls, read_summary, refusal


@pytest.fixture
def folders(tmp_path):
    report(*circling(2, sigma=0.1), tmp_path / "fine", energy_j=2.5)
    report(*circling(2, sigma=0.4, estimator="spbp"), tmp_path / "rough")
    return tmp_path / "fine", tmp_path / "rough"


def row(page, label):
    return re.findall("<td>(.*?)</td>", re.search(f"<td>{label}</td>(.*?)</tr>", page)[1])


def test_runs_stand_side_by_side(folders, tmp_path):
    run, log = circling(3)
    (tmp_path / "other").mkdir()
    report(run, replace(log, truth={}), blind := tmp_path / "other/fine")
    said = nls("compare", *folders, blind, "--out", tmp_path / "new/both.html")
    page = (tmp_path / "new/both.html").read_text()
    errors = [f"{read_summary(folder)['rmse']:#.3g}" for folder in folders]
    assert row(page, "Position RMSE, m") == [*errors, "\N{EN DASH}"]
    assert row(page, "Estimator") == ["joint", "spbp", "joint"]
    assert row(page, "Energy, J") == ["2.50", "\N{EN DASH}", "\N{EN DASH}"]
    outage = re.search("Error outage.*?</figure>", page)[0]
    assert re.findall(r"line bold (c\d)", outage) == ["c0", "c1"]
    assert all(text in said for text in (*errors, "rough", str(blind)))


def test_a_folder_of_the_first_release_has_no_bounds_and_still_opens(folders, tmp_path):
    for name in ("summary.json", "curves.json"):
        whole = json.loads((folders[0] / name).read_text())
        for part in (whole, *whole.get("robots", {}).values()):
            for key in [key for key in part if "bound" in key or key == "ready_share"]:
                del part[key]
        (folders[0] / name).write_text(json.dumps(whole))
    nls("compare", *folders, "--out", tmp_path / "both.html")
    page = (tmp_path / "both.html").read_text()
    assert row(page, "Median bound, m") == ["\N{EN DASH}", "2"]
    errors = re.search("Error of position.*?</figure>", page)[0]
    lines = re.findall(r'<path class="line (.*?)"', errors)
    assert lines == ["claim c0", "c0", "dotted c1", "claim c1", "c1"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("summary.json", None, "not an output folder"),
        ("summary.json", '{"radios": {}}', "it is not of nls replay"),
        ("summary.json", '{\n"rmse": ', "summary.json:2: Expecting value"),
        ("summary.json", "[]", "expected keys"),
        ("curves.json", None, "without --no-report"),
        ("curves.json", '{"format": 2}', "curves.json: format: "),
        ("curves.json", '{"format": NaN}', "NaN is not a number"),
    ],
)
def test_a_damaged_folder_is_named(folders, tmp_path, name, text, cause):
    (folders[1] / name).unlink() if text is None else (folders[1] / name).write_text(text)
    assert cause in (said := refusal("compare", *folders, "--out", tmp_path / "both.html"))
    assert "rough" in said
    assert not (tmp_path / "both.html").exists()


def test_it_needs_two_runs_and_spares_them(folders):
    assert "from 2 to 12" in refusal("compare", folders[0], "--out", folders[0] / "one.html")
    assert "must not replace" in refusal("compare", *folders, "--out", folders[0] / "report.html")
    assert "name the page" in refusal("compare", *folders, "--out", folders[0] / "summary.json")
