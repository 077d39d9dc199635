"""The study of whether `ready` holds for robots that hang on few links, and so may fold."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.integrity import Promises, integrity
from nls_ros.analysis.metrics import accuracy, run_errors, run_promises
from nls_ros.logs.log import Log
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.schema import to_data

_SETTLED_S = 10.0
_FAR_OVER = 1.0  # m
_CORNERS = ([0, 0, 0.3], [15, 0, 5], [15, 12, 0.3], [0, 12, 5], [7.5, 0, 0.3], [7.5, 12, 5])
_ANCHORS = [{"id": f"a{i}", "position": place} for i, place in enumerate(_CORNERS)]
_HALL = ("hall=[15, 12, 5]", "radio_range=100", "duration=60", f"swarm.anchors={_ANCHORS}")
_FLAT, _ROVERS = "swarm.dimensions=2", "swarm.motion=odometry"
_UNSENSED = "motion=constant_velocity"


class Shape(NamedTuple):
    """Settings of `sparse_anchors`. If any robots are `hung`, the swarm roams a small hall.

    There the first `held` robots reach all anchors and each other. Each further one ranges with
    just the earlier ones that its entry of `hung` numbers, and with later ones that number it.
    """

    settings: tuple[str, ...] = ()
    held: int = 0
    hung: tuple[tuple[int, ...], ...] = ()
    misplaced: float = 0.0  # m, by which the last robot's `initial` is wrong

    def log(self, seed: int, *settings: str) -> Log:
        hall = (*_HALL, f"count={self.held + len(self.hung)}") if self.hung else ()
        log = simulate(load_scenario("sparse_anchors", [*hall, *self.settings, *settings]), seed)
        log = _misplaced(log, self.misplaced) if self.misplaced else log
        if not self.hung:
            return log
        held = {f"r{i}" for i in range(self.held)} | {own.id for own in log.swarm.anchors}
        links = [{f"r{i}", f"r{j}"} for i, own in enumerate(self.hung, self.held) for j in own]
        ends = ((own, {own.from_id, own.to_id}) for own in log.ranges)
        return replace(log, ranges=[own for own, two in ends if two <= held or two in links])


def _outage(robot: int) -> str:
    return f"uwb.outages=[{{radio: r{robot}, start: 15, end: 30}}]"


def _misplaced(log: Log, metres: float) -> Log:
    data = to_data(log.swarm)
    initial = data["robots"][-1]["initial"]
    initial["position"] = np.add(initial["position"], [metres, 0.0, 0.0]).tolist()
    return replace(log, swarm=build_swarm(Document("the changed swarm file", data)))


SHAPES = {
    "no_rest": Shape(("rest=0",)),
    "on_three": Shape((), 3, ((0, 1, 2),)),
    "on_two": Shape((), 2, ((0, 1),)),
    "chain": Shape((), 3, ((0, 1, 2), (1, 2, 3), (2, 3, 4))),
    "hinge": Shape((), 2, ((0, 1), (0, 1, 2), (0, 1, 2, 3))),
    "rover_on_two": Shape((_FLAT, _ROVERS), 2, ((0, 1),)),
    "rover_hinge": Shape((_FLAT, _ROVERS), 2, ((0, 1), (0, 1, 2), (0, 1, 2, 3))),
    "blackout": Shape((_outage(3),), 3, ((0, 1, 2),)),
    "rover_blackout": Shape((_FLAT, _ROVERS, _outage(2)), 2, ((0, 1),)),
    "wrong_prior": Shape((), 3, ((0, 1, 2),), 4.0),
    "rover_wrong_prior": Shape((_FLAT, _ROVERS), 2, ((0, 1),), 4.0),
    "tag_wrong_prior": Shape((_UNSENSED,), 3, ((0, 1, 2),), 4.0),
    "tag_on_three": Shape((_UNSENSED,), 3, ((0, 1, 2),)),
    "flat_tag_on_two": Shape((_FLAT, _UNSENSED), 2, ((0, 1),)),
    "flat_tag_hinge": Shape((_FLAT, _UNSENSED), 2, ((0, 1), (0, 1, 2), (0, 1, 2, 3))),
}


class Score(NamedTuple):
    """One run, of the robots that are not held."""

    promises: list[Promises]
    figures: dict[str, float]


def study(runs: int, seed: int, workers: Workers, cases: Collection[str] = ()) -> Study:
    """Measure the cases, by default all."""
    scores = workers.by_case(_simulated, {name: [name] for name in cases or SHAPES}, runs, seed)
    figures = {name: _pooled(own) for name, own in scores.items()}
    rows = [
        {
            "": name,
            f"runs over by {_FAR_OVER:g} m": str(own["runs_far_over"]),
            "over bound, %": f"{100 * own.get('over_bound_share', 0.0):.2f}",
            "by, m": f"{own.get('over_bound_by', 0.0):.2f}",
            "ready, %": f"{100 * own['ready_share']:.1f}",
            "RMSE, m": f"{own['rmse']:.2f}",
            "NEES": f"{own['nees']:.2f}",
        }
        for name, own in figures.items()
    ]
    return Study([Table.of(f"{runs} runs of each shape", rows)], figures)


def score(shape: Shape, log: Log) -> Score:
    run = replay(log)
    errors, names = run_errors(run, log), [own.name for own in log.swarm.robots[shape.held :]]
    promises = [own for name, own in run_promises(run, errors).items() if name in names]
    figures = accuracy(errors[name].after(_SETTLED_S) for name in names)
    return Score(promises, figures | integrity(promises, _SETTLED_S))


def _simulated(name: str, seed: int) -> Score:
    return score(SHAPES[name], SHAPES[name].log(seed))


def _pooled(scores: Sequence[Score]) -> dict[str, Any]:
    """Shares are of all the runs' time together, and RMSE and NEES are medians over runs."""
    each = [own.figures for own in scores]
    return {
        **integrity((one for own in scores for one in own.promises), _SETTLED_S),
        **{key: float(np.median([own[key] for own in each])) for key in ("rmse", "nees")},
        "runs_far_over": sum(own.get("over_bound_by", 0.0) > _FAR_OVER for own in each),
        "each": each,
    }
