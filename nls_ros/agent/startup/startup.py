"""Find a robot's first pose, and a new one when it is lost."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nls_ros.agent.startup.differences import Differences
from nls_ros.agent.startup.multilateration import Position, multilaterate
from nls_ros.agent.startup.sightings import Sightings
from nls_ros.maths.arrays import Vector
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER, NEVER, Inputs
from nls_ros.sensors.base import PositionEvidence
from nls_ros.state.body import Body
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, ImuBatch, InitialPose, Measurement, Range

LEVELLING_NS = SECOND // 10
_IMU_PATIENCE_NS = 2 * SECOND  # After this the robot starts without one, taken as level
_OLDEST_RANGE_NS = 10 * SECOND
_RETRY_NS = SECOND // 2
_WIDEST_START = 2.0  # m; a filter does not reliably converge from a wider deviation
_WALL = 0.3  # m; anchors this near one upright plane are left to the search
_STAYED_SIGMAS = 2.5
_AGAIN = 2.0
_PLANE_SIGMA = 1e-3  # m; how multilateration holds z in 2-D


class Startup:
    """Keeps the latest of each kind of measurement, and the stated pose, to start from."""

    def __init__(self, roster: Roster, model: MotionModel, inputs: Inputs, now_ns: int) -> None:
        self._roster = roster
        self._model = model
        self._inputs = inputs
        self._began_ns = now_ns
        self.ranges: dict[str, Range] = {}  # The latest to each anchor
        self.differences = Differences(roster)
        self.sightings = Sightings(roster, model.robot)
        self.has_sighted = False  # It starts from bearings, which have given the heading too.
        self._sighted_ns = NEVER
        self._height: PositionEvidence | None = None
        self._fix: PositionEvidence | None = None
        self._next_try_ns = NEVER
        self._given: InitialPose | None = None
        self._imu_fault: Fault | None = None
        self._imu_unseen = False  # It has started without one.
        initial = model.robot.initial
        self._stated_yaw = initial.yaw, initial.yaw_sigma
        self._levels = model.batch is ImuBatch and initial.tilt_sigma is None
        if initial.position is not None:
            covariance = initial.position_sigma**2 * np.eye(3)
            self._given = InitialPose(now_ns, initial.position, covariance, *self._stated_yaw)
        self.backlog: deque[Measurement] = deque(maxlen=1000)  # What came before the start
        self.first: Body | None = None  # The belief that the estimator has started from
        self.reason = "no samples yet"
        self.level = True  # False while its IMU does not say where up is, which bars any start
        self.independent = True  # Of other robots' priors: it rests on no range or old estimate.
        self.side_in_doubt = False  # Its stated pose may be above or below a plane of anchors.
        self.mirror_z: float | None = None  # The other height that fits the last multilateration

    def note_range(self, sample: Range) -> None:
        """Keep a range to an anchor."""
        self.ranges[sample.to_id] = sample

    def note_position(self, evidence: PositionEvidence) -> None:
        if len(evidence.axes) == 3:
            self._fix = evidence
        else:
            self._height = evidence

    def tell(self, pose: InitialPose, independent: bool) -> None:
        """Start from this pose, which is not `independent` if it is left of an earlier estimate."""
        self._given, self.independent = pose, independent
        self.mirror_z, self.side_in_doubt = None, False

    def faults(self) -> list[Fault]:
        found = [self._imu_fault] if self._imu_fault else []
        if self.mirror_z is not None:
            text = f"the anchors lie in one plane, so z = {self.mirror_z:.1f} m fits as well"
            found.append(fault("mirror", "", text))
        return found

    def refuses_late_imu(self) -> bool:
        """Whether an IMU that has come up only after the start does not read gravity."""
        if not self._imu_unseen or self._inputs.latest_ns == NEVER:
            return False
        self._imu_unseen = self._find_up() is None and self._imu_fault is None
        return self._imu_fault is not None

    @property
    def has_pose(self) -> bool:
        """Whether it has been told where it is."""
        return self._given is not None

    def prior(self, now_ns: int, *, at_rest: bool) -> Body | None:
        """The belief to start from, or None, with `reason` set, if there is none yet."""
        up_body = None
        if self._levels:
            up_body = self._find_up()
            absent = self._inputs.latest_ns == NEVER and now_ns - self._began_ns > _IMU_PATIENCE_NS
            self.level, self._imu_unseen = up_body is not None or absent, absent
            if not self.level:
                return None
        if (given := self._given) is not None:
            time_ns = min(max(given.time_ns, now_ns - self._roster.late_ns), now_ns)
            pose = replace(given, time_ns=time_ns)
            self.side_in_doubt = self._straddles_the_anchors(given)
        elif self._fix is None and self._beside_a_wall():
            self.reason = "no initial position, and the anchors in reach lie in one upright plane"
            return None
        elif found := self.locate(now_ns, 0.0 if at_rest else self._model.speed):
            self.backlog.clear()  # It has been used.
            self.independent = self._fix is not None and found.position == tuple(self._fix.values)
            pose = InitialPose(now_ns, found.position, found.covariance, *self._stated_yaw)
        elif sighted := self._resect(now_ns, 0.0 if at_rest else self._model.speed, up_body):
            self.backlog.clear()
            pose, self.independent, self.has_sighted = sighted, False, True
        else:
            return None
        return self._model.prior(pose, up_body)

    def with_stated_yaw(self, found: Body) -> Body:
        """A start at a position that a search has found, with the swarm file's heading."""
        x, y, z = found.row[:3].tolist()
        pose = InitialPose(found.time_ns, (x, y, z), found.covariance[:3, :3], *self._stated_yaw)
        return self._model.prior(pose, self._find_up() if self._levels else None)

    def restated_heading(self, belief: Body) -> InitialPose | None:
        """The belief's position with the first heading, if it has long waited where it started."""
        if (first := self.first) is None or belief.time_ns - first.time_ns < SECOND:
            return None
        if self._given is not None and self._given.time_ns > first.time_ns:
            return None
        x, y, z = place = belief.row[:3].tolist()
        variance = first.widest_variance + belief.widest_variance
        if math.dist(place, first.row[:3]) > _STAYED_SIGMAS * math.sqrt(variance):
            return None
        return InitialPose(belief.time_ns, (x, y, z), belief.covariance[:3, :3], *self._stated_yaw)

    def locate(self, now_ns: int, speed: float, z: float | None = None) -> InitialPose | None:
        """The position by multilateration or the latest fix. In 2-D, `z` is the robot's plane."""
        fixed = None
        if self._fix is not None and now_ns - self._fix.time_ns < SECOND:
            moved = speed * (now_ns - self._fix.time_ns) / SECOND
            covariance = self._fix.covariance + moved**2 * np.eye(3)
            x, y, fixed_z = self._fix.values
            # The filter will meet the lasting error again, as if it were new.
            again = (_AGAIN * self._fix.bias_sigma) ** 2 * covariance / covariance[0, 0]
            fixed = InitialPose(now_ns, (x, y, fixed_z), covariance + again)
            if covariance.diagonal()[: self._model.dimensions].max() < _WIDEST_START**2:
                self.mirror_z = None
                return fixed
        return self._multilaterate(now_ns, speed, z) or fixed

    def fit(self, now_ns: int, speed: float, z: float | None, since_ns: int) -> Position | None:
        """Multilaterate, from the ranges or else the differences, and the height, since a time."""

        def moved(time_ns: int) -> float:
            return speed * (now_ns - time_ns) / SECOND

        height, is_level = self._known_z(now_ns, speed, z, since_ns), self._model.dimensions == 2
        ranges, needed = self._evidence(since_ns)
        senders = len(self.differences.anchors(since_ns))
        for fit, spare in (
            (self._fit_ranges, len(ranges) - needed),
            (self.differences.fit, senders - 1 - needed),
        ):
            found = fit(since_ns, height, moved)
            if found is not None and found.covariance.diagonal().max() <= _WIDEST_START**2:
                if is_level:
                    found.mean[2] = z or 0.0
                # Doubled, because the filter will meet the biases again as if they were new. With
                # no anchor to spare, one may be blocked unnoticed, and the filter must stay free to
                # find that out.
                return found._replace(covariance=(2.0 if spare > 0 else 8.0) * found.covariance)
        return None

    def _known_z(
        self, now_ns: int, speed: float, z: float | None, since_ns: int
    ) -> tuple[float, float] | None:
        """With its sigma: that of the robot's plane in 2-D, or else of a height since a time."""
        if self._model.dimensions == 2:
            return z or 0.0, _PLANE_SIGMA
        if self._height is None or self._height.time_ns < since_ns:
            return None
        time_ns, _, (height_z,), noise, bias_sigma, _ = self._height
        moved = speed * (now_ns - time_ns) / SECOND
        return height_z, math.hypot(math.sqrt(noise[0, 0]), moved, bias_sigma)

    def _resect(self, now_ns: int, speed: float, up_body: Vector | None) -> InitialPose | None:
        """The pose that bearings to anchors give."""
        if not (count := len(self.sightings.latest)):
            return None
        if count > len(self.ranges):
            self.reason = f"no initial position, and bearings to {count} anchors do not give one"
        if now_ns < self._sighted_ns + _RETRY_NS:
            return None
        self._sighted_ns = now_ns
        height = self._known_z(now_ns, speed, None, now_ns - _OLDEST_RANGE_NS)
        pose = self.sightings.fit(now_ns, speed, height, up_body or (0.0, 0.0, 1.0))
        if pose is None or pose.covariance.diagonal().max() > _WIDEST_START**2:
            return None
        x, y, z = pose.position
        return replace(pose, position=(x, y, z * (self._model.dimensions == 3)))

    def _fit_ranges(
        self, since_ns: int, height: tuple[float, float] | None, moved: Callable[[int], float]
    ) -> Position | None:
        swarm, robot = self._roster.swarm, self._model.robot
        ranges, needed = self._evidence(since_ns)
        if len(ranges) < needed:
            return None
        anchors = [self._roster.anchors[sample.to_id] for sample in ranges]
        distances, sigmas = [], []
        for sample, anchor in zip(ranges, anchors, strict=True):
            radio = robot.radios[self._roster.mounts[sample.from_id].place]
            distances.append(sample.distance - anchor.bias - radio.bias)
            unknown = (swarm.bias_sigma(anchor), swarm.bias_sigma(radio), anchor.position_sigma)
            # The lever arm counts as an error, since the heading is not known.
            sigmas.append(math.hypot(sample.sigma, moved(sample.time_ns), *unknown, *radio.offset))
        places = np.array([anchor.position for anchor in anchors])
        measured = np.array(distances), np.array(sigmas)
        return multilaterate(places, *measured, height, swarm.offset_sigma)

    def _evidence(self, since_ns: int) -> tuple[list[Range], int]:
        """The ranges since a time, and how many a position takes."""
        has_height = self._height is not None and self._height.time_ns >= since_ns
        needed = 3 if has_height or self._model.dimensions == 2 else 4
        return [own for own in self.ranges.values() if own.time_ns >= since_ns], needed

    def _multilaterate(self, now_ns: int, speed: float, z: float | None) -> InitialPose | None:
        if now_ns < self._next_try_ns:
            return None
        since_ns = now_ns - _OLDEST_RANGE_NS + 1
        ranges, needed = self._evidence(since_ns)
        senders = len(self.differences.anchors(since_ns))
        if len(ranges) < needed and senders <= needed:
            self.reason = f"no initial position, and ranges to {len(ranges)} of {needed} anchors"
            if senders > len(ranges):
                self.reason = f"no initial position, and TDoA of {senders} of {needed + 1} anchors"
            return None
        self._next_try_ns = now_ns + _RETRY_NS
        if (found := self.fit(now_ns, speed, z, since_ns)) is None:
            what = "ranges to anchors" if len(ranges) >= needed else "differences of the anchors"
            self.reason = f"the {what} do not settle on one position"
            return None
        self.mirror_z = None if found.mirror is None else float(found.mirror[2])
        return found.pose(now_ns)

    def _straddles_the_anchors(self, pose: InitialPose) -> bool:
        heights = [a.position[2] for a in self._roster.anchors.values() if a.position is not None]
        if self._model.dimensions == 2 or len(heights) < 4 or max(heights) - min(heights) > _WALL:
            return False
        return bool((pose.position[2] - heights[0]) ** 2 < 4.0 * pose.covariance[2, 2])

    def _beside_a_wall(self) -> bool:
        """Whether the anchors lie in an upright plane, whose two sides one fit may confuse."""
        if len(self.ranges) < 4 - (self._model.dimensions == 2 or self._height is not None):
            return False
        places = np.array([self._roster.anchors[name].position for name in self.ranges])[:, :2]
        return bool(np.linalg.eigvalsh(np.cov(places.T, bias=True))[0] < _WALL**2)

    def _find_up(self) -> Vector | None:
        times_ns = self._inputs.times_ns
        if len(times_ns) == 0 or times_ns[-1] - times_ns[0] < LEVELLING_NS:
            self.reason = "no IMU data"
            return None
        x, y, z = self._inputs.moments(NEVER, FOREVER)[1][:3].tolist()
        size = math.hypot(x, y, z)
        if z > 0.5 * GRAVITY and size < 2.0 * GRAVITY:
            self._imu_fault = None
            return x, y, z
        cause, remedy = _diagnose(z, size)
        self.reason = f"the IMU reads ({x:.1f}, {y:.1f}, {z:.1f}), not about (0, 0, 9.8): {cause}"
        self._imu_fault = fault("imu", "", self.reason, remedy)
        return None


def _diagnose(z: float, size: float) -> tuple[str, str]:
    """Why an accelerometer at rest does not read gravity, and any setting that mends it."""
    if 0.8 < size < 1.2:
        return "it seems to be in g, not m/s²", "Set imu.accel_unit: g."
    if size < 0.5 * GRAVITY:
        return "gravity seems to have been removed", ""
    if size > 2.0 * GRAVITY:
        return "its scale is wrong", ""
    if z < -0.5 * GRAVITY:
        remedy = "Set imu.axes: frd, or give imu.mounting.rpy."
        return "its z axis is not up: it is upside down, or its axes are FRD", remedy
    return "its z axis is not up", "Level the robot, or give imu.mounting.rpy."
