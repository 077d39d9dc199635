"""Made-up runs whose errors are known, for the tests of the report."""

import numpy as np

from nls_ros.analysis.metrics import summarize
from nls_ros.analysis.report.single import write_report
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run, Track, write_json
from nls_ros.swarm.samples import SECOND, Range
from support import BOX, make_swarm


def circling(count, seconds=10, rate=10, sigma=0.1, **keys):
    """Robots on circles, with errors as large as they claim, and an exact range to an anchor each
    tick. The swarm file may have other `keys`."""
    random, swarm = np.random.default_rng(0), make_swarm(*[{}] * count, **keys)
    times_ns = np.arange(seconds * rate + 1) * (SECOND // rate)
    turn, level = times_ns / SECOND / 3, np.tile([0.0, 0, 0, 1], (len(times_ns), 1))
    circle = np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    covariances = np.tile(sigma**2 * np.eye(3), (len(times_ns), 1, 1))
    anchors = np.arange(len(times_ns)) % len(BOX)
    tracks, truth, ranges = {}, {}, []
    for robot in swarm.robots:
        true = circle + random.uniform([2, 2, 1], [8, 8, 3])
        truth[robot.name] = Series(times_ns, np.c_[true, level])
        poses = np.c_[true + random.normal(0, sigma, true.shape), level]
        states, bounds = ["ready"] * len(times_ns), np.full(len(times_ns), 5 * sigma)
        tracks[robot.name] = Track(times_ns, poses, covariances, states, 9000, bounds=bounds)
        distances = np.linalg.norm(true - np.array(BOX)[anchors], axis=1).tolist()
        own = zip(times_ns.tolist(), anchors.tolist(), distances, strict=True)
        ranges += [Range(t, robot.radios[0].id, f"a{n}", distance) for t, n, distance in own]
    ranges.sort(key=lambda sample: sample.time_ns)
    return Run(tracks, cpu_s=1.0), Log(swarm, ranges, {}, truth)


def report(run, log, folder, title="trial", **more):
    """Write the summary, with `more` in it, and the report. Returns the page's text."""
    folder.mkdir(exist_ok=True)
    summary = summarize(run, log) | more
    write_json(summary, folder / "summary.json")
    write_report(run, log, summary, title, folder)
    return (folder / "report.html").read_text()
