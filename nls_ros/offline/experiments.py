"""The experiments behind the documentation's figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from nls_ros.logs.miluv import import_miluv
from nls_ros.models.motion import MODELS
from nls_ros.offline.channel import Channel
from nls_ros.offline.monte_carlo import Outcome, Trial
from nls_ros.offline.replay import replay
from nls_ros.offline.scenario import load_scenario
from nls_ros.swarm.file import with_overrides


class Case(NamedTuple):
    label: str
    overrides: tuple[str, ...] = ()
    alone: bool = False
    channel: Channel = Channel()
    beside: str = "centralized"  # The case whose RMSE this one's is compared with


@dataclass(frozen=True)
class Experiment:
    """Cases on a scenario, or on a recording below the data folder."""

    source: str
    cases: tuple[Case, ...]
    is_recorded: bool = False
    runs: int = 20

    def outcomes(
        self, case: Case, seeds: Sequence[int], jobs: int, data: Path | None
    ) -> Iterator[Outcome]:
        if not self.is_recorded:
            scenario = load_scenario(self.source, case.overrides)
            yield from Trial(scenario, case.channel, case.alone).over(seeds, jobs)
            return
        assert data is not None
        log = import_miluv(data / self.source)
        log = replace(log, swarm=with_overrides(log.swarm, case.overrides))
        yield Outcome.of(replay(log, case.channel, alone=case.alone), log, case.channel.seed)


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
    "miluv_flight": Experiment("miluv/cirObstacles_3_random_0", _ESTIMATORS, is_recorded=True),
    "miluv_full_rate": Experiment("miluv/full_rate_30s", _ESTIMATORS, is_recorded=True),
}
