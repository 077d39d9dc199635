"""Monte Carlo runs: resumed, and on a cluster."""

import os
import sys

import pytest

from nls_ros.offline.simulation import workers
from nls_ros.offline.simulation.monte_carlo import Trial
from nls_ros.offline.simulation.workers import Workers
from support import nls, read_summary, refusal

pytestmark = pytest.mark.slow

SHORT = ("simulate", "lone", "--runs", 4, "--set", "duration=6", "--no-report")


def test_an_interrupted_command_resumes(tmp_path, run_store, monkeypatch):
    nls(*SHORT, "--out", tmp_path / "whole")
    made, outcome, fails_at = [], Trial.outcome, 3

    def watched(trial, seed):
        if seed == fails_at:
            raise KeyboardInterrupt
        made.append(seed)
        return outcome(trial, seed)

    monkeypatch.setattr(Trial, "outcome", watched)
    nls(*SHORT, "--out", tmp_path / "resumed", status=1)
    assert not (tmp_path / "resumed").exists()
    fails_at = None
    nls(*SHORT, "--out", tmp_path / "resumed")
    assert made == [1, 2, 3]
    assert read_summary(tmp_path / "resumed")["runs"] == read_summary(tmp_path / "whole")["runs"]
    assert not list(run_store.iterdir())


def test_only_a_whole_result_of_the_same_task_and_code_is_reused(tmp_path, monkeypatch):
    made, shares = [], []

    def square(number):
        made.append(number)
        return number**2

    own = Workers(store=tmp_path, progress=shares.append)
    own.map(square, [(2,)])
    (first,) = tmp_path.iterdir()
    assert own.map(square, [(3,), (2,)]) == [9, 4]
    assert (made, shares) == ([2, 3], [0, 1, 0.5, 1])
    first.write_bytes(first.read_bytes()[:-1])
    assert own.map(square, [(2,), (3,)]) == [4, 9]
    monkeypatch.setattr(workers, "code_digest", lambda: "changed")
    own.map(square, [(3,)])
    assert made == [2, 3, 2, 3]


def test_a_dask_cluster_gives_the_same_runs(tmp_path):
    from distributed import LocalCluster

    nls(*SHORT, "--out", tmp_path / "here")
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        address = cluster.scheduler_address
        nls(*SHORT, "--cluster", address, "--out", tmp_path / "there")
        assert Workers(cluster=address).map(os.getpid, [()]) != [os.getpid()]
    assert read_summary(tmp_path / "there")["runs"] == read_summary(tmp_path / "here")["runs"]


@pytest.mark.parametrize(
    ("installed", "cause"), [(True, "no Dask scheduler answers"), (False, "nls_ros[cluster]")]
)
def test_a_cluster_that_cannot_be_used(installed, cause, tmp_path, monkeypatch):
    if not installed:
        monkeypatch.setitem(sys.modules, "distributed", None)
    assert cause in refusal(*SHORT, "--cluster", "nonsense://", "--out", tmp_path)
