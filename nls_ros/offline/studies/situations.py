"""What a drone lab meets on an ordinary day, as simulated logs, and what may be said of each."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.analysis.truth import interpolate
from nls_ros.logs.cut import cut_log
from nls_ros.logs.log import Log, Series
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.schema import to_data

VICTIM, _ITS_RADIO = "uav0", "r0"  # Where a fault is of one robot
_WALLS = ((0, 0), (15, 0), (15, 12), (0, 12), (7.5, 0), (7.5, 12))  # m; the anchors, from above
_RESTART_S, _FROZEN_S, _RADIO_OFF_S = 12, 10, 6
_TABLE_S, _TABLE_HEIGHT = (12, 22), 0.7


def _anchors(*heights: float) -> str:
    places = enumerate(zip(_WALLS, heights, strict=False))
    return f"swarm.anchors={[{'id': f'a{i}', 'position': [*xy, z]} for i, (xy, z) in places]}"


# Settings of `formation`: four sound robots rest for 3 s, take off, and tour a hall.
_HALL = ("errors={}", "count=4", "hall=[15, 12, 5]", "rest=3", "speed=1.5")
_SIX_ANCHORS, _FOUR_ANCHORS = _anchors(0.3, 4.5, 0.3, 4.5, 2.5, 1.0), _anchors(0.3, 3, 0.3, 3)
_LONG_RADIOS = "errors.ranging.antenna_delay=[0.1, 0.3]"
_SHAKEN = (
    "errors.imu={accel_vibration: 0.2, gyro_vibration: 0.02, accel_bias: [0, 0.35], "
    "gyro_bias: [0, 0.017], scale_error: [0, 0.035]}"
)
_LONGER = f"duration={30 + _RESTART_S}"


class Situation(NamedTuple):
    """A cause is a fault's kind, or its kind and subject with a colon between them."""

    settings: tuple[str, ...] = ()
    spoil: Callable[[Log], Log] = lambda log: log
    cause: str = ""  # That must be named, of the victim
    of_victim: Collection[str] = ()  # Other causes that are true of it
    of_all: Collection[str] = ()  # And of any robot

    def log(self, seed: int) -> Log:
        scenario = load_scenario("formation", [*_HALL, _SIX_ANCHORS, *self.settings])
        return self.spoil(simulate(scenario, seed))


def _with_readings(log: Log, robot: str, sensor: str, values: Floats) -> Log:
    own = log.sensors[robot] | {sensor: Series(log.sensors[robot][sensor].times_ns, values)}
    return replace(log, sensors=log.sensors | {robot: own})


def _with_gyro(log: Log, factor: float = 1.0, yaw_bias: float = 0.0) -> Log:
    readings = log.sensors[VICTIM]["imu"].values * np.repeat([1.0, factor], 3)
    readings[:, 5] += yaw_bias
    return _with_readings(log, VICTIM, "imu", readings)


def _with_world_twist(log: Log) -> Log:
    (times_ns, readings), truth = log.sensors[VICTIM]["odometry"], log.truth[VICTIM]
    yaws = np.unwrap(Rotation.from_quat(truth.values[:, 3:]).as_euler("ZYX")[:, :1], axis=0)
    world_from_body = Rotation.from_rotvec(interpolate(times_ns, truth.times_ns, yaws) * [0, 0, 1])
    twists = np.c_[world_from_body.apply(readings[:, :3]), readings[:, 3]]
    return _with_readings(log, VICTIM, "odometry", twists)


def _over_a_table(log: Log) -> Log:
    for name, own in log.sensors.items():
        seconds, heights = own["height"].times_ns[:, None] / SECOND, own["height"].values
        is_over = (_TABLE_S[0] <= seconds) & (seconds < _TABLE_S[1])
        log = _with_readings(log, name, "height", heights - _TABLE_HEIGHT * is_over)
    return log


def _restarted(log: Log) -> Log:
    """From the middle of the flight on, with the swarm file that it took off with."""
    return replace(cut_log(log, _RESTART_S), swarm=log.swarm)


def _restated(log: Log, change: Callable[[dict[str, Any]], object], everyone: bool = False) -> Log:
    """`change` edits the victim's `initial`, or that of everyone."""
    data = to_data(log.swarm)
    for robot in data["robots"]:
        if everyone or robot["name"] == VICTIM:
            change(robot["initial"])
    return replace(log, swarm=build_swarm(Document("the changed swarm file", data)))


def _without_yaws(log: Log) -> Log:
    return _restated(log, lambda own: own.pop("yaw"), everyone=True)


def _facing_back(log: Log) -> Log:
    return _restated(log, lambda own: own.update(yaw=own["yaw"] % math.tau - math.pi))


def _on_another_pad(log: Log) -> Log:
    def is_heard(sample: Range) -> bool:
        is_its = _ITS_RADIO in (sample.from_id, sample.to_id)
        return not is_its or sample.time_ns > _RADIO_OFF_S * SECOND

    def move(initial: dict[str, Any]) -> None:
        initial["position"] = np.add(initial["position"], [4.0, 0.0, 0.0]).tolist()

    return _restated(replace(log, ranges=list(filter(is_heard, log.ranges))), move)


def _frozen(log: Log) -> Log:
    last = {own.to_id: own.distance for own in log.ranges if own.time_ns < _FROZEN_S * SECOND}
    ranges = [
        own if own.time_ns < _FROZEN_S * SECOND else replace(own, distance=last[own.to_id])
        for own in log.ranges
    ]
    return replace(log, ranges=ranges)


def _in_reach(log: Log, anchors: Mapping[int, Collection[int]]) -> Log:
    """`anchors` has the numbers of those that each robot reaches. Robots all reach each other."""
    kept = {(f"r{robot}", f"a{anchor}") for robot, own in anchors.items() for anchor in own}
    ids = {anchor.id for anchor in log.swarm.anchors}
    ranges = [own for own in log.ranges if own.to_id not in ids or (own.from_id, own.to_id) in kept]
    return replace(log, ranges=ranges)


SITUATIONS = {
    "sound": Situation(),
    "uncalibrated": Situation((_LONG_RADIOS,), of_all=["range bias"]),
    "uncalibrated_flat_anchors": Situation(
        (_LONG_RADIOS, _anchors(2.3, 2.8, 2.4, 2.7, 2.5, 2.6), "hall=[15, 12, 2.4]"),
        of_all=["range bias", "mirror"],
    ),
    "blocked_links": Situation(("errors.ranging.blocked.share=0.25",)),
    "vibration": Situation((_SHAKEN,), of_all=["imu"]),
    "gyro_bias": Situation(spoil=partial(_with_gyro, yaw_bias=0.05), of_victim=["imu"]),
    "late_ranges": Situation(("errors.ranging.delay=0.1", "speed=2.5"), of_all=["delay"]),
    "table_under_rangefinder": Situation(("rates.height=20",), _over_a_table),
    "restart_in_flight": Situation((_LONGER,), _restarted, of_all=["heading"]),
    "wrong_pad_radio_off": Situation(spoil=_on_another_pad, of_victim=["absent:uwb"]),
    "start_above_tripods": Situation(
        (_LONGER, _anchors(*[1.5] * 6), "hall=[15, 12, 6]", "priors=false"),
        _restarted,
        of_all=["mirror"],
    ),
    "no_yaw": Situation(("speed=0.7",), _without_yaws),
    "yaw_reversed": Situation(spoil=_facing_back, cause="heading"),
    "gyro_in_degrees": Situation(spoil=partial(_with_gyro, factor=math.degrees(1)), cause="imu"),
    "twist_in_world_frame": Situation(
        ("swarm.motion=odometry", "swarm.dimensions=2"), _with_world_twist, cause="odometry"
    ),
    "frozen_ranges": Situation(("count=1", "speed=0.7"), _frozen, cause="frozen:uwb"),
    "two_without_anchors": Situation(
        (_FOUR_ANCHORS, "count=5"), partial(_in_reach, anchors=dict.fromkeys(range(3), range(4)))
    ),
    "spbp_few_anchors": Situation(
        (_FOUR_ANCHORS, "count=5", "estimator=spbp"),
        partial(_in_reach, anchors={0: [0, 1], 1: [1, 2], 2: [2, 3], 3: [3]}),
    ),
    "prior_cut_no_anchors": Situation((_anchors(), "estimator=prior_cut")),
}
