"""Fixtures, and the rule for what a test needs but may not have."""

import fcntl
import gc
import os
import shutil
import signal
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nls_ros.ros.launch.presence import has_ros
from support import DEFAULTS, nls, read_summary, unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_CACHED = type(cache(print))
_SLOW_FIXTURES = {"ros", "browser", "miluv", "tiers"}


def _is_worker(config):
    """Whether this is one of the processes of pytest-xdist."""
    return hasattr(config, "workerinput")


def _uses_ros(item):
    return "ros" in item.fixturenames


def _shares_work(item):
    """Whether a test's file caches a function, or the test uses a fixture of the file's scope."""
    module, fixtures = item.module, item._fixtureinfo.name2fixturedefs.values()
    return any(own[-1].scope == "module" for own in fixtures) or any(
        isinstance(value, _CACHED) and value.__module__ == module.__name__
        for value in vars(module).values()
    )


def _group(item):
    """The tests of a group run in turn, in one process. Any other test runs in any."""
    if _uses_ros(item):
        light = "rig" in item.fixturenames and "gazebo" not in item.fixturenames
        return "nodes" if light else "swarms"
    return item.module.__name__ if _shares_work(item) else None


@pytest.hookimpl(tryfirst=True)  # pytest-xdist reads the groups in the same hook.
def pytest_collection_modifyitems(config, items):
    """The ROS tests mostly wait, so they go first. Single tests go last, and even out the ends.

    No two swarms fly at once, since each needs most of a small machine.
    """
    for item in items:
        if _SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    if _is_worker(config):
        items.sort(key=lambda item: {"swarms": 0, "nodes": 1, None: 3}.get(_group(item), 2))
        for item in items:
            if group := _group(item):
                item.add_marker(pytest.mark.xdist_group(group))


def _forbid_skip(report):
    """In CI a missing part must not pass for success. Only the real `launch` cannot be had."""
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    return report if item.get_closest_marker("launch") else _forbid_skip(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def pytest_collection_finish():
    """Spares the garbage collector the modules, and most of its rounds."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    """The ROS tests take longest, so the rest give way. No ROS test follows one of those."""
    if _is_worker(item.config) and not _uses_ros(item):
        os.setpriority(os.PRIO_PROCESS, 0, 19)


@pytest.fixture(scope="session")
def once(request, tmp_path_factory):
    """`once(name, *arguments)`: the output folder of a command, run once for all processes."""
    base = tmp_path_factory.getbasetemp()
    parent = base.parent if _is_worker(request.config) else base

    def output(name, *arguments):
        with (parent / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (parent / name).exists():  # A command that fails leaves no folder.
                nls(*arguments, "--out", parent / name)
        return parent / name

    return output


@pytest.fixture(autouse=True)
def run_store(tmp_path_factory, monkeypatch):
    """Keeps the commands' finished runs out of the user's cache."""
    folder = tmp_path_factory.getbasetemp() / "runs"
    for command in ("simulate", "reproduce"):
        monkeypatch.setattr(f"nls_ros.cli.{command}.usual_store", lambda: folder)
    return folder


@pytest.fixture(params=["joint", "spbp"])
def estimator(request, monkeypatch):
    """Runs a test with each estimator that flies, as that of `make_swarm` and `score`."""
    monkeypatch.setitem(DEFAULTS, "estimator", request.param)
    return request.param


@pytest.fixture(scope="session")
def ros_types():
    """For a test that imports ROS 2, but starts no node."""
    if not has_ros():
        unavailable("ROS 2 is not sourced; run the tests with `make test`")


@pytest.fixture(scope="session")
def ros(ros_types):
    """ROS 2, confined to this machine and to a domain of the tests' own."""
    from nls_ros.ros.launch.isolation import isolate

    isolate()
    # A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _recordings(name):
    folder = Path(os.environ.get("NLS_DATA", "")) / name
    if not os.environ.get("NLS_DATA") or not folder.is_dir():
        unavailable(f"NLS_DATA does not name a folder that holds {name}/ (docs/development.md)")
    return folder


@pytest.fixture(scope="session")
def miluv():
    return _recordings("miluv")


@pytest.fixture(scope="session")
def league():
    return _recordings("league")


@pytest.fixture(scope="session")
def tiers():
    return _recordings("tiers")


@pytest.fixture(scope="session")
def flight(miluv, once):
    """The three-UAV flight, as a log folder."""
    return once("flight", "import", "miluv", miluv / "cirObstacles_3_random_0")


@pytest.fixture(scope="session")
def replayed_flight(flight, once):
    """The summary of the flight's replay with a given estimator."""
    return lambda name: read_summary(
        once(f"flight-{name}", "replay", flight, "--estimator", name, "--no-report")
    )


@pytest.fixture(scope="session")
def _short_log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")
    short = "--set count=2 --set duration=7 --set rates.height=5 --set rates.fix=1 --no-report"
    nls(
        "simulate",
        "formation",
        *short.split(),
        "--out",
        folder / "out",
        "--save-log",
        folder / "log",
    )
    return folder / "log"


@pytest.fixture
def short_log(_short_log, tmp_path):
    """A simulated log folder of two robots, which the test may change."""
    return Path(shutil.copytree(_short_log, tmp_path / "log"))
