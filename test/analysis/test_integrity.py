"""The figures of the bound, on runs whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.integrity import Promises, breaches, integrity
from nls_ros.analysis.metrics import summarize
from nls_ros.logs.run import Track
from nls_ros.offline.simulation.monte_carlo import Outcome, pool
from nls_ros.swarm.samples import SECOND
from reporting import circling


def broken():
    """robot0 is 3 m off for its first second, and robot1 for its last two, but is then lost."""
    run, log = circling(2, sigma=1e-4)
    first, second = run.tracks.values()
    first.bounds[:], second.bounds[:], second.bounds[-20:] = 0.5, 0.7, 2.0
    first.poses[:10, 0] += 3
    second.poses[-20:, 0] += 3
    second.states[-20:] = ["lost"] * 20
    return run, log


def test_a_promise_counts_from_the_first_pose_and_only_while_ready():
    summary = summarize(*broken())
    keys = ("over_bound_share", "over_bound_by", "ready_share", "bound_median")
    first, second, both = (
        [own[key] for key in keys] for own in (*summary["robots"].values(), summary)
    )
    assert first == pytest.approx([10 / 101, 2.5, 1, 0.5], abs=1e-3)
    assert second == pytest.approx([0, 0, 31 / 51, 0.7])
    assert both == pytest.approx([10 / 182, 2.5, 82 / 102, 0.5], abs=1e-3)
    said = "the error passed the bound for 9.9% of the time that it was ready, by up to 2.50 m"
    assert breaches(summary) == {"robot0": said}


def test_runs_are_pooled():
    runs = circling(2, sigma=0.01), broken()
    pooled = pool([Outcome.of(replace(run, channel={"sent": 0}), log, 0) for run, log in runs])
    assert pooled["over_bound_share"] == pytest.approx(10 / (202 + 182))
    assert pooled["robots"]["robot0"]["over_bound_share"] == pytest.approx(10 / 202)
    assert [own["over_bound_share"] for own in pooled["runs"]] == pytest.approx([0, 10 / 182])


@pytest.mark.parametrize(("of_all", "named"), [(0.001, ["c"]), (0.0011, ["b", "c"])])
def test_one_error_in_a_thousand_is_no_breach_unless_one_robot_has_far_more(of_all, named):
    shares = {"a": 0.001, "b": 0.003, "c": 0.011}
    robots = {name: {"over_bound_share": own, "over_bound_by": 1} for name, own in shares.items()}
    assert list(breaches({"over_bound_share": of_all, "robots": robots | {"d": {}}})) == named


def test_shares_are_of_time_and_not_of_rows():
    """A node's recording has 10 rows a second until there is a pose, and then 50."""
    seconds = np.r_[np.arange(0, 10, 0.1), np.arange(10, 20, 0.02)]
    track = Track((seconds * SECOND).astype(int), None, None, ["starting"] * 100 + ["ready"] * 500)
    figures = integrity([Promises.of(track, np.empty(0), np.empty(0))], 0.0)
    assert figures == {"ready_share": pytest.approx(0.5, abs=0.01)}
