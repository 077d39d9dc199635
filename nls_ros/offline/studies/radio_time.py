"""The studies of radio time: along a chain of simulated radios, and on real single-sided ticks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nls_ros.analysis.clocks import ClockErrors, clock_accuracy, clock_errors
from nls_ros.analysis.ranging import hanyang_accuracy
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.replay.sync import METHODS, synchronize
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.file import with_overrides

_ESTIMATORS = ("joint", "spbp")


def chain(runs: int, seed: int, workers: Workers) -> Study:
    made = workers.by_case(_hops, {name: [name] for name in (*METHODS, *_ESTIMATORS)}, runs, seed)
    data = {name: list(map(clock_accuracy, zip(*own, strict=True))) for name, own in made.items()}
    rows = [
        [name, *(f"{hop['clock_rmse_ns']:.2f}; {hop['clock_nees']:.2f}" for hop in hops)]
        for name, hops in data.items()
    ]
    header = ["method", *(f"hop {hop}" for hop in range(1, len(rows[0])))]
    return Study([Table(f"RMSE in ns; NEES, over {runs} runs", header, rows)], data)


def _hops(name: str, seed: int) -> list[ClockErrors]:
    log = simulate(load_scenario("chain"), seed)
    if name in METHODS:
        clocks = synchronize(log, name).clocks
    else:
        run = replay(replace(log, swarm=with_overrides(log.swarm, [f"estimator={name}"])))
        clocks = [clock for track in run.tracks.values() for clock in track.clocks]
    radios = [robot.radios[0].id for robot in log.swarm.robots]
    own = ([clock for clock in clocks if clock.radio == radio] for radio in radios)
    return [clock_errors(part, log).after(log.settling_s) for part in own]


def hanyang(folder: Path) -> Study:
    data: dict[str, Any] = {}
    for times, paced in (("the host's", False), ("the radio's pace", True)):
        data[times] = {name: own._asdict() for name, own in hanyang_accuracy(folder, paced).items()}
    rows = [
        [times, name, *(f"{value:.3f}" for value in own.values())]
        for times, parts in data.items()
        for name, own in parts.items()
    ]
    header = ["times", "files", "bias", "deviation", "within a file", "sigma", "share dropped"]
    return Study([Table("ranges from single-sided ticks, in m", header, rows)], data)
