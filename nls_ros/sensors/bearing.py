"""The direction to an anchor or another robot, from an angle-of-arrival radio or a camera.

Each angle has a bias, as from a sensor that is mounted a little askew. The stamps are as late as
the ranges', give or take a delay of their own.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import (
    compose,
    cross,
    from_rotation_vector,
    from_yaw,
    inverse,
    rotate,
    scaled,
    vector_at,
)
from nls_ros.sensors.base import BearingFit, Innovation, chosen_sigma
from nls_ros.sensors.between import NO_ROOM, RadioSensor
from nls_ros.sensors.range.geometry import (
    BODY,
    FAR,
    LEAD,
    NEAR,
    lever_arm,
    link_end,
    radios_apart,
    real_share,
)
from nls_ros.state.attitude import body_orientation, orientation, set_orientation
from nls_ros.state.body import Linearization
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    MOUNTING,
    POSITION,
    RANGE_DELAY,
    STATES,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    YAW,
)
from nls_ros.state.parameters import Parameter
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA

PARAMETERS = "bearing.bias.azimuth", "bearing.bias.elevation", "bearing.delay"
_LARGEST_AZIMUTH, _LARGEST_ELEVATION = 6.3, 1.6  # rad; a turn and a quarter of one, rounded up
_NO_ANGLES = drops.invalid("has an impossible angle", "Give azimuth and elevation in radians.")


class BearingSensor(RadioSensor[Bearing]):
    """Its parameters are on demand, and so is the heading of a robot that has none otherwise."""

    name = "bearing"
    wire_kind = 11

    @cached_property
    def _columns(self) -> Integers:
        return np.array([self.layout.columns(name).start for name in PARAMETERS], np.int64)

    def parameters(self) -> Sequence[Parameter]:
        stated, senses_motion = self.robot.bearing, self.robot.senses_motion
        delay = stated.delay_sigma * (senses_motion and self.roster.swarm.learn)
        sigmas = zip(PARAMETERS, (stated.bias_sigma, stated.bias_sigma, delay), strict=True)
        return [Parameter(name, sigma=(sigma,), on_demand=True) for name, sigma in sigmas]

    def validate(self, sample: Bearing) -> Bearing | Drop:
        """In 2-D the elevation is ignored, as heights are."""
        is_level = self.roster.swarm.dimensions == 2 or math.isnan(sample.elevation)
        elevation = 0.0 if is_level else sample.elevation
        if not _are_angles(sample.azimuth, elevation):
            return _NO_ANGLES
        if (sigma := chosen_sigma(sample.sigma, self.robot.bearing.sigma)) is None:
            return drops.INVALID_SIGMA
        return replace(sample, elevation=elevation, sigma=sigma, elevation_sigma=sigma)

    def linearize(self, stack: Stack, sample: Bearing) -> Linearization:
        return self._linearize(stack, sample)[0]

    def fuse(self, stack: Stack, samples: Sequence[Bearing]) -> list[Innovation]:
        return [self._fuse(stack, sample) for sample in samples]

    def encode(self, sample: Bearing) -> tuple[float, ...]:
        upward = (sample.elevation, sample.elevation_sigma) if sample.elevation else ()
        return (*self._numbers(sample.radios), sample.azimuth, sample.sigma, *upward)

    def decode(self, time_ns: int, values: Sequence[float]) -> Bearing | Drop:
        if len(values) in (4, 6) and (radios := self._radios(values[:2])):
            azimuth, sigma, elevation, elevation_sigma = (*values[2:], 0.0, values[3])[:4]
            sized = all(MIN_SIGMA <= own < MAX_SIGMA for own in (sigma, elevation_sigma))
            if sized and _are_angles(azimuth, elevation):
                near, far = radios
                return Bearing(time_ns, near, far, azimuth, elevation, sigma, elevation_sigma)
        return drops.INVALID_READING

    def _fuse(self, stack: Stack, sample: Bearing) -> Innovation:
        self._admit(stack, sample)
        if self.bodies(sample)[1] not in stack.bodies:
            return Innovation.dropped(sample.time_ns, self.name, NO_ROOM.of(self.name))
        body, (azimuth, elevation, delay) = stack.bodies[self.robot.name], self._columns.tolist()
        self.layout.activate(stack, body, (azimuth, delay, elevation)[: 2 + bool(sample.elevation)])
        if stack.index[body, YAW] < 0:
            self._take_heading(stack, body, sample)
        measurement, unexplained = self._linearize(stack, sample)
        sigmas, nis = stack.update(measurement)
        residuals, used = measurement.residual.tolist(), (sample.sigma, sample.elevation_sigma)
        fit = BearingFit(residuals, unexplained.tolist(), used[: len(residuals)])
        fitted = sigmas, nis, len(residuals)
        return Innovation(sample.time_ns, self.name, sample.to_id, *fitted, detail=fit)

    def _take_heading(self, stack: Stack, body: int, sample: Bearing) -> None:
        """Begin to estimate a heading: a fixed robot's stated one, or else the one that fits."""
        row, initial, sigma = stack.rows[body], self.robot.initial, UNKNOWN_YAW_SIGMA
        if self.robot.motion == "static" and initial.yaw is not None:
            sigma = min(max(initial.yaw_sigma, MIN_SIGMA), sigma)
        else:
            miss = float(self.linearize(stack, sample).residual[0])
            set_orientation(row, compose(from_yaw(-miss), orientation(row)))
        stack.add_state(body, YAW)
        stack.fade(body, YAW, 0.0, decay=0.0, noise=sigma**2)

    def _linearize(self, stack: Stack, sample: Bearing) -> tuple[Linearization, Floats]:
        """With the variance of each residual that is not due to the sensor's noise."""
        mounts, (own, other) = self.roster.mounts, self.bodies(sample)
        near, far = stack.bodies[own], stack.bodies[other]
        ends = *link_end(near, mounts[sample.from_id]), *link_end(far, mounts[sample.to_id])
        count = 2 if sample.elevation else 1
        angles = np.array((sample.azimuth, sample.elevation)[:count], float)
        sigmas = np.array((sample.sigma, sample.elevation_sigma), float)
        residual, places, jacobian, noise, unexplained = _linearize(
            *stack.arrays, np.array(ends, float), self._columns, angles, sigmas
        )
        return Linearization(residual, places, jacobian, noise), unexplained


def _are_angles(azimuth: float, elevation: float) -> bool:
    return abs(azimuth) <= _LARGEST_AZIMUTH and abs(elevation) <= _LARGEST_ELEVATION


@leaf
def _position_variance(index: Integers, covariance: Floats, link: Floats, axis: int) -> float:
    """The variance of the far body's position less the near one's, along one axis."""
    near = index[int(link[NEAR + BODY]), POSITION + axis]
    far = index[int(link[FAR + BODY]), POSITION + axis]
    total = covariance[near, near] if near >= 0 else 0.0
    if far >= 0:
        total += covariance[far, far] - (2.0 * covariance[near, far] if near >= 0 else 0.0)
    return float(total)


@kernel("matrix table matrix vector integers vector vector")
def _linearize(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    link: Floats,
    columns: Integers,
    angles: Floats,
    sigmas: Floats,
) -> tuple[Floats, Integers, Floats, Floats, Floats]:
    """The parts of a `Linearization`, and the residuals' variances less the sensor's noise.

    `columns` are those of the two biases and the delay.
    """
    near, far, count = int(link[NEAR + BODY]), int(link[FAR + BODY]), len(angles)
    own, delay = rows[near], rows[near, RANGE_DELAY]
    link[NEAR + LEAD] = link[FAR + LEAD] = -own[columns[2]]
    lead = link[NEAR + LEAD] - delay
    turn = from_rotation_vector(scaled(vector_at(own, ANGULAR_VELOCITY), lead))
    world_from_body = compose(body_orientation(own), turn)
    sight = scaled(radios_apart(own, rows[far], link), -1.0)
    x, y, z = rotate(inverse(world_from_body), sight)
    level = max(math.sqrt(x * x + y * y), 1e-6)
    square = level * level + z * z
    predicted = (math.atan2(y, x), math.atan2(z, level))
    gradients = (
        (-y / level**2, x / level**2, 0.0),
        (-x * z / level / square, -y * z / level / square, level / square),
    )
    # An angle curves over a belief that is wide beside the distance, as straight above the robot.
    across = _position_variance(index, covariance, link, 0)
    across += _position_variance(index, covariance, link, 1)
    upward = _position_variance(index, covariance, link, 2)
    curvatures = ((across / 2.0 / level**2) ** 2, ((across + upward) / 3.0 / square) ** 2)

    residual, noise = np.empty(count), np.zeros((count, count))
    whole = np.zeros((count, 2, STATES))
    for k in range(count):
        miss = angles[k] - predicted[k] - own[columns[k]]
        residual[k] = math.atan2(math.sin(miss), math.cos(miss))
        noise[k, k] = sigmas[k] ** 2 + curvatures[k]
        for side in range(2):
            row = rows[far if side else near]
            gradient = scaled(rotate(world_from_body, gradients[k]), 1.0 if side else -1.0)
            arm = lever_arm(row, link, FAR if side else NEAR, delay)
            if not side:  # Its turning moves its radio, and turns the frame of the angles too.
                arm = (arm[0] + sight[0], arm[1] + sight[1], arm[2] + sight[2])
            torque = cross(arm, gradient)
            in_body = rotate(inverse(orientation(row)), torque)
            for i in range(3):
                whole[k, side, POSITION + i] = gradient[i]
                whole[k, side, VELOCITY + i] = gradient[i] * lead
                whole[k, side, ATTITUDE + i] = torque[i]
                whole[k, 0, RANGE_DELAY] -= real_share(row) * gradient[i] * row[VELOCITY + i]
                whole[k, 0, RANGE_DELAY] -= in_body[i] * row[ANGULAR_VELOCITY + i]
            whole[k, side, MOUNTING], whole[k, side, MOUNTING + 1] = in_body[0], in_body[1]
        whole[k, 0, columns[k]], whole[k, 0, columns[2]] = 1.0, whole[k, 0, RANGE_DELAY]

    places, jacobian = np.empty(2 * STATES, np.int64), np.empty((count, 2 * STATES))
    for side in range(2):
        for state in range(STATES):
            places[side * STATES + state] = index[far if side else near, state]
            for k in range(count):
                jacobian[k, side * STATES + state] = whole[k, side, state]
    unexplained = np.empty(count)
    for k in range(count):
        unexplained[k] = curvatures[k]
        for i in range(len(places)):
            if places[i] >= 0 and jacobian[k, i] != 0.0:
                for j in range(len(places)):
                    if places[j] >= 0:
                        entry = covariance[places[i], places[j]]
                        unexplained[k] += jacobian[k, i] * entry * jacobian[k, j]
    return residual, places, jacobian, noise, unexplained
