"""A recording as GTSAM's own factor graph, which is what a user would write with no smoother.

It has a pose at each tick, GTSAM's odometry, IMU and range factors, and Huber's loss. It is given
what it cannot find: the filter's path to start from, the motion noise that the filter has learnt,
and the ranges' offset, scale and scatter about our smoothed path.
"""

from collections.abc import Iterator
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, L, V, X

from nls_ros.analysis.truth import interpolate, true_places
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import yaw_of
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.start import Filtered
from nls_ros.state.attitude import orientation
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, NAVIGATION, VELOCITY
from nls_ros.swarm.samples import SECOND

_HUBER, _MAD_SIGMAS = 1.345, 1.4826
_START_SIGMA, _HELD_SIGMA = 0.5, 1e-4
_Diagonal = gtsam.noiseModel.Diagonal.Sigmas


class Graph:
    """Of rovers with odometry in 2-D, or of robots with IMUs in 3-D."""

    def __init__(self, log: Log, problem: Problem, smoothed: Run) -> None:
        self._roster, self._robots = problem.roster, problem.robots
        self._times_ns = next(iter(smoothed.tracks.values())).times_ns
        self._numbers = {own.mover.model.robot.name: i for i, own in enumerate(problem.robots)}
        self._is_flat = log.swarm.dimensions == 2
        self._ranges: list[tuple[Any, ...]] = [
            (own.time_ns, *sorted((own.from_id, own.to_id), key=self._roster.anchors.__contains__))
            for own in log.ranges
        ]
        measured, lengths = np.array([own.distance for own in log.ranges]), self._lengths(smoothed)
        scale, offset = np.polyfit(lengths, measured, 1)
        self._distances = (measured - offset) / scale
        self._sigma = _MAD_SIGMAS * float(np.median(abs(self._distances - lengths)))

    def solve(self) -> dict[str, Floats]:
        """Build the graph and solve it. Returns each robot's position at each tick."""
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for number, robot in enumerate(self._robots):
            add = self._add_rover if self._is_flat else self._add_flyer
            add(graph, values, robot, number * len(self._times_ns))
        self._add_ranges(graph, values)
        found = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        if self._is_flat:
            places = np.pad(gtsam.utilities.extractPose2(found)[:, :2], ((0, 0), (0, 1)))
        else:
            places = gtsam.utilities.extractPose3(found)[:, 9:]
        return dict(zip(self._numbers, np.split(places, len(self._numbers)), strict=True))

    def _lengths(self, smoothed: Run) -> Floats:
        times_ns, *ends = map(np.array, zip(*self._ranges, strict=True))
        places = np.empty((2, len(times_ns), 3))
        for end, radios in enumerate(ends):
            for radio in set(radios.tolist()):
                rows, (robot, _, offset) = radios == radio, self._roster.mounts[radio]
                if robot is None:
                    places[end, rows] = self._roster.anchors[radio].position
                    continue
                poses = Series(self._times_ns, smoothed.tracks[robot].poses)
                places[end, rows] = true_places(poses, times_ns[rows] / SECOND, offset, True)
        return np.asarray(np.linalg.norm(places[0] - places[1], axis=1))

    def _add_ranges(self, graph: Any, values: Any) -> None:
        size, count, roster = 3 - self._is_flat, len(self._times_ns), self._roster
        keys = {name: L(number) for number, name in enumerate(roster.anchors)}
        for name, key in keys.items():
            values.insert(key, place := np.array(roster.anchors[name].position)[:size])
            prior = gtsam.PriorFactorPoint2 if self._is_flat else gtsam.PriorFactorPoint3
            graph.add(prior(key, place, _Diagonal(np.full(size, _HELD_SIGMA))))
        loss = gtsam.noiseModel.mEstimator.Huber(_HUBER)
        noise = gtsam.noiseModel.Robust(loss, _Diagonal(np.array([self._sigma])))
        arms = {name: self._pose(own.offset_body) for name, own in roster.mounts.items()}
        to_anchor = (
            gtsam.RangeFactorWithTransform2D if self._is_flat else gtsam.RangeFactorWithTransform3D
        )
        to_robot = gtsam.RangeFactorPose2 if self._is_flat else gtsam.RangeFactorPose3
        firsts = {
            name: count * self._numbers[own.robot]
            for name, own in roster.mounts.items()
            if own.robot
        }
        for (time_ns, near, far), distance in zip(
            self._ranges, self._distances.tolist(), strict=True
        ):
            tick = min(round(time_ns / self._times_ns.item(1)), count - 1)
            if far in keys:
                graph.add(to_anchor(X(firsts[near] + tick), keys[far], distance, noise, arms[near]))
            else:
                graph.add(to_robot(X(firsts[near] + tick), X(firsts[far] + tick), distance, noise))

    def _pose(self, place: Any) -> Any:
        if self._is_flat:
            return gtsam.Pose2(place[0], place[1], 0.0)
        return gtsam.Pose3(gtsam.Rot3(), np.array(place))

    def _add_rover(self, graph: Any, values: Any, robot: Filtered, first: int) -> None:
        linear, angular = robot.mover.densities[0]
        root = (self._times_ns.item(1) / SECOND) ** 0.5
        noise = _Diagonal(root * np.array([linear, linear, angular]))
        for tick, row in enumerate(robot.rows[: len(self._times_ns)]):
            values.insert(X(first + tick), gtsam.Pose2(row[0], row[1], yaw_of(orientation(row))))
        start = values.atPose2(X(first))
        graph.add(gtsam.PriorFactorPose2(X(first), start, _Diagonal(np.full(3, _START_SIGMA))))
        for tick, (readings, seconds) in enumerate(self._pieces(robot), first):
            step = gtsam.Pose2.Expmap(seconds * readings.mean(axis=0)[[0, 1, 3]] * len(readings))
            graph.add(gtsam.BetweenFactorPose2(X(tick), X(tick + 1), step, noise))

    def _add_flyer(self, graph: Any, values: Any, robot: Filtered, first: int) -> None:
        linear, angular = np.median(robot.mover.densities, axis=0)
        imu, last = robot.mover.model.robot.imu, robot.rows[-1]
        settings = gtsam.PreintegrationCombinedParams.MakeSharedU(self._roster.swarm.gravity)
        settings.setAccelerometerCovariance(linear**2 * np.eye(3))
        settings.setGyroscopeCovariance(angular**2 * np.eye(3))
        settings.setIntegrationCovariance(_HELD_SIGMA**2 * np.eye(3))
        settings.setBiasAccCovariance(imu.accel_bias_walk**2 * np.eye(3))
        settings.setBiasOmegaCovariance(imu.gyro_bias_walk**2 * np.eye(3))
        bias = gtsam.imuBias.ConstantBias(last[ACCEL_BIAS:GYRO_BIAS], last[GYRO_BIAS:NAVIGATION])
        for tick, row in enumerate(robot.rows[: len(self._times_ns)], first):
            x, y, z, w = orientation(row)
            values.insert(X(tick), gtsam.Pose3(gtsam.Rot3.Quaternion(w, x, y, z), row[:VELOCITY]))
            values.insert(V(tick), row[VELOCITY:ATTITUDE])
            values.insert(B(tick), bias)
        wide = _Diagonal(np.full(6, _START_SIGMA))
        graph.add(gtsam.PriorFactorPose3(X(first), values.atPose3(X(first)), wide))
        graph.add(gtsam.PriorFactorConstantBias(B(first), bias, wide))
        total = gtsam.PreintegratedCombinedMeasurements(settings, bias)
        for tick, (readings, seconds) in enumerate(self._pieces(robot), first):
            total.resetIntegration()
            for reading in readings:
                total.integrateMeasurement(reading[:3], reading[3:], seconds)
            keys = X(tick), V(tick), X(tick + 1), V(tick + 1), B(tick), B(tick + 1)
            graph.add(gtsam.CombinedImuFactor(*keys, total))

    def _pieces(self, robot: Filtered) -> Iterator[tuple[Floats, float]]:
        """From each tick to the next: readings at about the sensor's rate, and their spacing."""
        inputs, ticks = robot.mover.inputs, len(self._times_ns) - 1
        count = max(round(len(inputs.times_ns) / ticks), 2)
        spacing_ns = self._times_ns.item(1) / count
        times_ns: Integers = (spacing_ns * (0.5 + np.arange(ticks * count))).astype(np.int64)
        readings = interpolate(times_ns, inputs.times_ns, inputs.values)
        return ((own, spacing_ns / SECOND) for own in np.split(readings, ticks))
