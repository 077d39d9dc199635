"""What a robot learns, on its way from the agent to the track, the summary and the report."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.agent.agent import Agent
from nls_ros.analysis.learnt import summarize_learnt
from nls_ros.api import load_scenario, summarize
from nls_ros.logs.learnt import LearntCurves
from nls_ros.offline.simulation.monte_carlo import Trial
from nls_ros.swarm.samples import SECOND
from reporting import circling, report


def curves(seconds, figures):
    kept = LearntCurves()
    for second in range(seconds + 1):
        kept.add(second * SECOND, figures(second))
    return kept.series()


def page_of(figures, folder, robots=2):
    run, log = circling(robots)
    tracks = {name: replace(own, learnt=curves(10, figures)) for name, own in run.tracks.items()}
    page = report(replace(run, tracks=tracks), log, folder)
    return re.search('<section id="learnt">.*?</section>', page, re.DOTALL)[0]


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [("formation", []), ("stadium_512", ["hall=[30, 30, 30]", "grid=[2, 2, 2]"])],
    ids=["replayed", "scheduled"],
)
def test_a_run_keeps_the_figures_once_a_second_and_at_its_end(scenario, settings, monkeypatch):
    def the_time(agent):
        return {"now": estimate.time_ns / SECOND} if (estimate := agent.estimate()) else {}

    monkeypatch.setattr(Agent, "learnt", the_time)
    settings = [*settings, "count=2", "duration=3.5", "settling_time=1"]
    log, run = Trial(load_scenario(scenario, settings)).run(0)
    for name, track in run.tracks.items():
        times_ns, values = track.learnt["now"]
        assert (times_ns // SECOND).tolist()[-4:] == [1, 2, 3, 3]
        assert times_ns[-1] == track.times_ns[-1]
        assert values == pytest.approx(times_ns / SECOND)
        assert summarize(run, log)["robots"][name]["learnt"] == {"now": pytest.approx(values[-1])}


def test_figures_may_come_late_and_go():
    def figures(second):
        return {"never": np.nan, "all": second} | ({"brief": 0.1} if second in (1, 2) else {})

    summary = json.loads(json.dumps(summarize_learnt(curves(3, figures), 1), allow_nan=False))
    assert summary == {
        "learnt": {"all": 3, "brief": 0.1},
        "learnt_curves": {
            "t": [0, 1, 2, 3],
            "values": {"all": [0, 1, 2, 3], "brief": [None, 0.1, 0.1, None]},
        },
    }
    assert summarize_learnt(curves(3, lambda second: {}), 1) == {}


@pytest.mark.parametrize(("robots", "points"), [(1, 40), (64, 10), (1000, 2)])
def test_an_hour_is_small_in_memory_and_in_the_summary(robots, points):
    hour = curves(3600, lambda second: {"a": second, "b": 1.0})
    assert hour["a"].values.nbytes == 4 * 3601
    assert np.shares_memory(hour["a"].times_ns, hour["b"].times_ns)
    thinned = summarize_learnt(hour, robots)["learnt_curves"]
    assert (len(thinned["t"]), thinned["t"][0], thinned["t"][-1]) == (points, 0, 3600)
    assert thinned["values"]["a"] == thinned["t"]


def test_the_report_groups_the_figures_and_shows_any_name(tmp_path):
    names = ["imu.gyro_bias.x", "imu.gyro_bias.z", "link.10.0.0.x", "link.<b>", "new<i>", "bias.r0"]
    part = page_of(lambda second: dict.fromkeys(names, second / 100), tmp_path)
    assert re.findall("<figcaption>(.*?)</figcaption>", part) == [
        "Slow error of the links to each far radio",
        "Range bias of each radio",
        "Gyroscope bias",
        "new&lt;i&gt;",
    ]
    styles = {
        hint: style for style, hint in re.findall('class="([^"]*)" d="[^"]*"><title>(.*?)<', part)
    }
    assert len(styles) == 2 * len(names)
    assert styles["robot1: imu.gyro_bias.z, last 0.1 rad/s"] == "line c1 dotted"
    assert styles["robot0: link.10.0.0.x, last 0.1 m"] == "line c0"
    assert "robot0: link.&lt;b&gt;, last 0.1 m" in styles


def test_of_many_links_the_report_draws_the_worst(tmp_path):
    part = page_of(lambda second: {f"link.a{n}": n / 100 for n in range(48)}, tmp_path, robots=4)
    assert "the 48 largest of 192" in part
    assert set(map(int, re.findall(r"link\.a(\d+),", part))) == set(range(36, 48))
