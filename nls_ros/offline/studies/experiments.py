"""The experiments behind the documentation's figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from nls_ros.logs.miluv import import_miluv
from nls_ros.motion.models import MODELS
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.monte_carlo import Outcome, Trial, pool
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.file import with_overrides


class Case(NamedTuple):
    label: str
    overrides: tuple[str, ...] = ()
    alone: bool = False
    channel: Channel = Channel()
    beside: str = "centralized"  # The case whose RMSE this one's is compared with
    without: str = ""  # `ranges` or `stamps`, which a recording is to lack


@dataclass(frozen=True)
class Experiment:
    """Cases on a scenario, or on a recording below the data folder."""

    source: str
    cases: tuple[Case, ...]
    is_recorded: bool = False
    runs: int = 20

    def study(self, runs: int, seed: int, workers: Workers, data: Path | None = None) -> Study:
        """Run every case, and tabulate the medians."""
        count = 1 if self.is_recorded else runs
        outcomes = self._outcomes(range(seed, seed + count), workers, data)
        summaries = {label: pool(own) for label, own in outcomes.items()}
        cells = [_cells(case, summaries) for case in self.cases]
        header = [column for column in cells[0] if any(row[column] for row in cells)]
        rows = [[row[column] for column in header] for row in cells]
        title = f"medians of {count} runs" if count > 1 else ""
        return Study([Table(title, header, rows)], summaries, [])

    def _outcomes(
        self, seeds: Sequence[int], workers: Workers, data: Path | None
    ) -> dict[str, list[Outcome]]:
        """The outcomes of each case, by label. A recording has one run."""
        if self.is_recorded:
            assert data is not None
            log, outcomes = import_miluv(data / self.source), {}
            for case in self.cases:
                own = replace(log, swarm=with_overrides(log.swarm, case.overrides))
                own = replace(own, ranges=[]) if case.without == "ranges" else own
                own = replace(own, stamps=[]) if case.without == "stamps" else own
                run = replay(own, case.channel, alone=case.alone)
                outcomes[case.label] = [Outcome.of(run, own, case.channel.seed)]
                workers.progress(len(outcomes) / len(self.cases))
            return outcomes
        trials = [
            Trial(load_scenario(self.source, case.overrides), case.channel, case.alone)
            for case in self.cases
        ]
        made = workers.map(Trial.outcome, [(trial, seed) for seed in seeds for trial in trials])
        return {case.label: made[i :: len(trials)] for i, case in enumerate(self.cases)}


def _cells(case: Case, summaries: dict[str, dict[str, Any]]) -> dict[str, str]:
    """One row, by column. A figure that a case does not have is empty."""
    summary = summaries[case.label]
    median, errors = summary["median"], [run["rmse"] for run in summary["runs"]]
    peer = summaries.get(case.beside, summary)
    robot_seconds = len(summary["robots"]) * summary["duration_s"]
    figures = {
        "RMSE, m": median["rmse"],
        "ratio": None if peer is summary else median["rmse"] / peer["median"]["rmse"],
        "horizontal": median["rmse_horizontal"],
        "NEES": median["nees"],
        "worst, m": max(errors),
        "over 1 m, %": 100 * sum(error > 1.0 for error in errors) / len(errors),
        "CPU, %": 100 * summary["cpu_s"] / robot_seconds,
        "MB": summary["memory_per_robot"] / 1e6,
        "kB/s": summary["bytes_per_robot_s"] / 1000,
        "most kB/s": summary["most_bytes_per_s"] / 1000,
        "neighbours, m": median.get("neighbour_rmse"),
        "their NEES": median.get("neighbour_nees"),
        "distances, m": median.get("neighbour_distance_rmse"),
    }
    return {"case": case.label} | {
        column: "" if figure is None else f"{figure:.3f}" if figure < 10 else f"{figure:.0f}"
        for column, figure in figures.items()
    }


_RELAYED = Channel(link="ranging")
_ESTIMATORS = (
    Case("centralized", ("estimator=centralized",)),
    Case("joint"),
    Case("joint, 20% loss, 50 ms", channel=Channel(loss=0.2, delay=0.05)),
    Case("joint, ranging link", channel=_RELAYED),
    Case("spbp", ("estimator=spbp",)),
    Case("spbp, conservative", ("estimator=spbp", "fusion=conservative")),
    Case("alone", alone=True),
)
_ON_RECORDINGS = (
    *_ESTIMATORS,
    Case("joint, ranges alone", without="stamps"),
    Case("joint, ticks alone", without="ranges"),
    Case("spbp, ticks alone", ("estimator=spbp",), without="ranges"),
    Case("prior_cut", ("estimator=prior_cut",)),
)
_BLOCKED = Case("joint, 10% blocked", ("outlier_share=0.1",), beside="joint")


def _tiled(across: int, along: int) -> tuple[Case, Case]:
    name, tiles = f"{across} by {along}", f"tiles=[{across}, {along}]"
    central = Case(f"centralized, {name}", (tiles, "estimator=centralized"))
    return central, Case(f"joint, {name}", (tiles,), channel=_RELAYED, beside=central.label)


EXPERIMENTS = {
    "formation": Experiment("formation", _ESTIMATORS),
    "sparse_anchors": Experiment("sparse_anchors", (*_ESTIMATORS, _BLOCKED), runs=50),
    "tiled": Experiment("sparse_anchors", (*_tiled(2, 2), *_tiled(4, 2)), runs=4),
    "no_anchors": Experiment(
        "no_anchors",
        (Case("joint, imu"), Case("joint, odometry", ("swarm.motion=odometry",))),
    ),
    "lone": Experiment(
        "lone",
        tuple(
            Case(f"{motion}, {size}-D", (f"swarm.motion={motion}", f"swarm.dimensions={size}"))
            for motion in MODELS
            for size in (2, 3)
        ),
    ),
    "miluv_flight": Experiment("miluv/cirObstacles_3_random_0", _ON_RECORDINGS, is_recorded=True),
    "miluv_full_rate": Experiment("miluv/full_rate_30s", _ON_RECORDINGS, is_recorded=True),
}
