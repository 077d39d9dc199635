"""The experiments behind the documentation's figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from nls_ros.logs.miluv import import_miluv
from nls_ros.motion.models import MODELS
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.monte_carlo import Outcome, Trial
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers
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

    def outcomes(
        self, seeds: Sequence[int], workers: Workers, data: Path | None
    ) -> dict[str, list[Outcome]]:
        """By case. A recording has one run."""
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
