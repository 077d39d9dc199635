"""The experiments behind the documentation's figures."""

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

    def trial(self, scenario: str) -> Trial:
        return Trial(load_scenario(scenario, self.overrides), self.channel, self.alone)


@dataclass(frozen=True)
class Experiment:
    """Cases on a scenario, or on a recording below the data folder."""

    source: str
    cases: tuple[Case, ...]
    is_recorded: bool = False
    runs: int = 20

    def study(self, runs: int, seed: int, workers: Workers, data: Path | None = None) -> Study:
        """Run every case, and tabulate the medians."""
        if self.is_recorded:
            assert data is not None
            runs, outcomes = 1, self._replayed(data / self.source, workers)
        else:
            trials = {case.label: [case.trial(self.source)] for case in self.cases}
            outcomes = workers.by_case(Trial.outcome, trials, runs, seed)
        summaries = {label: pool(own) for label, own in outcomes.items()}
        cells = [_cells(case, summaries) for case in self.cases]
        header = [column for column in cells[0] if any(row[column] for row in cells)]
        rows = [[row[column] for column in header] for row in cells]
        title = f"medians of {runs} runs" if runs > 1 else ""
        return Study([Table(title, header, rows)], summaries)

    def _replayed(self, folder: Path, workers: Workers) -> dict[str, list[Outcome]]:
        """The one outcome of each case on a recording, by label."""
        log, outcomes = import_miluv(folder), {}
        for case in self.cases:
            own = replace(log, swarm=with_overrides(log.swarm, case.overrides))
            own = replace(own, ranges=[]) if case.without == "ranges" else own
            own = replace(own, stamps=[]) if case.without == "stamps" else own
            run = replay(own, case.channel, alone=case.alone)
            outcomes[case.label] = [Outcome.of(run, own, case.channel.seed)]
            workers.progress(len(outcomes) / len(self.cases))
        return outcomes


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


_UNANCHORED = (Case("joint, imu"), Case("joint, odometry", ("swarm.motion=odometry",)))
_MOTIONS = tuple(
    Case(f"{motion}, {size}-D", (f"swarm.motion={motion}", f"swarm.dimensions={size}"))
    for motion in MODELS
    for size in (2, 3)
)
EXPERIMENTS = {
    "formation": Experiment("formation", _ESTIMATORS),
    "sparse_anchors": Experiment("sparse_anchors", (*_ESTIMATORS, _BLOCKED), runs=50),
    "tiled": Experiment("sparse_anchors", (*_tiled(2, 2), *_tiled(4, 2)), runs=4),
    "no_anchors": Experiment("no_anchors", _UNANCHORED),
    "lone": Experiment("lone", _MOTIONS),
    "miluv_flight": Experiment("miluv/cirObstacles_3_random_0", _ON_RECORDINGS, is_recorded=True),
    "miluv_full_rate": Experiment("miluv/full_rate_30s", _ON_RECORDINGS, is_recorded=True),
}
