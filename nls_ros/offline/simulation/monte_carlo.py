"""Run a scenario over many seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.clocks import ClockErrors, clock_accuracy
from nls_ros.analysis.integrity import Promises, integrity
from nls_ros.analysis.metrics import (
    Errors,
    accuracy,
    run_clock_errors,
    run_errors,
    run_promises,
    summarize,
)
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.scenario import Scenario
from nls_ros.offline.simulation.scheduled import fly
from nls_ros.offline.simulation.simulator import await_requests

_OF_POSITIONS = ("rmse", "rmse_horizontal", "nees", "p90", "p99")
_OF_NEIGHBOURS = ("neighbour_rmse", "neighbour_nees", "neighbour_distance_rmse")
_OF_BOUNDS = ("ready_share", "bound_median", "over_bound_share", "over_bound_by")
_OF_CLOCKS = ("clock_rmse_ns", "clock_nees", "skew_rmse_ppm")
_FIGURES = (*_OF_POSITIONS, *_OF_BOUNDS, *_OF_NEIGHBOURS, *_OF_CLOCKS)
_OF_RADIOS = ("turns", "deferred", "collided", "attempts", "ranges", "air_time_s", "energy_j")
_MEANS = ("cpu_s", "bytes_per_robot_s", "memory_per_robot", *_OF_RADIOS)


class Outcome(NamedTuple):
    """What is kept of one run."""

    seed: int
    summary: dict[str, Any]
    errors: dict[str, Errors]  # Past the settling time
    clock_errors: dict[str, ClockErrors]  # Likewise
    promises: dict[str, Promises]  # From the start

    @classmethod
    def of(cls, run: Run, log: Log, seed: int) -> "Outcome":
        whole = run_errors(run, log)
        errors = {name: own.after(log.settling_s) for name, own in whole.items()}
        clocks = {n: own.after(log.settling_s) for n, own in run_clock_errors(run, log).items()}
        return cls(seed, summarize(run, log), errors, clocks, run_promises(run, whole))


@dataclass(frozen=True)
class Trial:
    """A scenario and how to run it. The seed alone decides the outcome."""

    scenario: Scenario
    channel: Channel = Channel()  # On top of the scenario's own  # noqa: RUF009
    alone: bool = False

    def run(self, seed: int, progress: Callable[[float], None] | None = None) -> tuple[Log, Run]:
        channel = self.scenario.channel(replace(self.channel, seed=seed))
        log, radios = await_requests(self.scenario, seed)
        if radios is not None:
            return fly(log, radios, channel, alone=self.alone, progress=progress)
        return log, replay(log, channel, alone=self.alone, progress=progress)

    def outcome(self, seed: int) -> Outcome:
        log, run = self.run(seed)
        return Outcome.of(run, log, seed)


def pool(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The first run's summary, with the figures of all runs together, their medians, and each."""
    summaries, first = [outcome.summary for outcome in outcomes], outcomes[0].summary
    runs = [
        {"seed": o.seed} | {k: o.summary[k] for k in _FIGURES if k in o.summary} for o in outcomes
    ]
    figures = {key: [run[key] for run in runs if key in run] for key in _FIGURES}
    settling_s = first["settling_s"]
    robots = {
        name: own
        | accuracy(o.errors[name] for o in outcomes if name in o.errors)
        | integrity((o.promises[name] for o in outcomes), settling_s)
        | clock_accuracy(o.clock_errors[name] for o in outcomes if name in o.clock_errors)
        for name, own in first["robots"].items()
    }
    return {
        **first,
        **accuracy(errors for outcome in outcomes for errors in outcome.errors.values()),
        **integrity((own for o in outcomes for own in o.promises.values()), settling_s),
        **clock_accuracy(errors for o in outcomes for errors in o.clock_errors.values()),
        **means(summaries, [key for key in _MEANS if key in first]),
        "channel": means([own["channel"] for own in summaries]),
        "most_bytes_per_s": max(r["bytes_per_s"] for s in summaries for r in s["robots"].values()),
        "robots": robots,
        "median": {key: float(np.median(values)) for key, values in figures.items() if values},
        "runs": runs,
    }


def means(runs: Sequence[dict[str, Any]], keys: Sequence[str] = ()) -> dict[str, float]:
    """Each figure's mean over the runs: those of `keys`, or else all that the first run has."""
    return {key: float(np.mean([run[key] for run in runs])) for key in keys or runs[0]}
