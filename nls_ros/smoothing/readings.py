"""The samples of any other sensor as rows, by that sensor's own `linearize`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.sensors.base import Sensor
from nls_ros.sensors.rest import RestSensor, SpeedSensor
from nls_ros.smoothing.course import Course
from nls_ros.smoothing.equations import Equations, rows_of
from nls_ros.smoothing.sizes import STATED, Family, Sizes
from nls_ros.smoothing.unknowns import QUATERNION, Grid, attitudes
from nls_ros.state.body import Linearization
from nls_ros.state.layout import ANGULAR_VELOCITY, POSITION, STATES, VELOCITY
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import Measurement

_PLACE, _SPEED = slice(POSITION, POSITION + 3), slice(VELOCITY, VELOCITY + 3)
_RATE = slice(ANGULAR_VELOCITY, ANGULAR_VELOCITY + 3)


def family_of(sensor: str) -> Family:
    """What an agent infers has no noise to learn: a robot at rest fits its rest at any size."""
    is_inferred = sensor in (RestSensor.name, SpeedSensor.name)
    return STATED if is_inferred else Family(sensor, pooling=10.0, least=0.03)


class Readings:
    """Some samples of one sensor that all concern the same bodies."""

    def __init__(
        self, sensor: Sensor[Any], samples: Sequence[Measurement], grid: Grid, sizes: Sizes
    ) -> None:
        self._sensor, self._samples, self._sizes = sensor, samples, sizes
        self.names = list(dict.fromkeys(sensor.bodies(samples[0])))
        self._ticks, self._leads = grid.nearest(np.array([own.time_ns for own in samples]))

    def equations(self, course: Course) -> Iterator[Equations]:
        unknowns, sensor = course.unknowns, self._sensor
        bodies = np.array([unknowns.bodies[name] for name in self.names])
        by_shape = defaultdict(list)
        for number, own in enumerate(self._linearized(course, bodies)):
            by_shape[own.jacobian.shape].append((number, *own))
        for (size, _), found in by_shape.items():
            numbers, residuals, places, jacobians, noises = map(np.array, zip(*found, strict=True))
            white = np.linalg.inv(np.linalg.cholesky(noises))
            jacobians, residuals = white @ jacobians, white @ residuals[..., None]
            columns = np.where(places < 0, -1, bodies[places // STATES] * STATES + places % STATES)
            # A sample is taken a moment from its tick, in which the velocity moves the position.
            is_place = (columns >= 0) & (columns % STATES < VELOCITY)
            strays = course.strays(
                (columns // STATES).ravel(), self._leads[numbers].repeat(columns.shape[1])
            )
            strayed = jacobians**2 @ (strays.reshape(columns.shape) * is_place)[..., None]
            columns = np.hstack([columns, np.where(is_place, columns + VELOCITY, -1)])
            jacobians = np.dstack([jacobians, jacobians * self._leads[numbers, None, None]])
            values, ticks = (
                jacobians.reshape(-1, columns.shape[1]),
                self._ticks[numbers].repeat(size),
            )
            terms = rows_of(columns.repeat(size, axis=0), values, unknowns.columns.size)
            jacobian, slack = course.by_knots(terms, ticks)
            slack += strayed.ravel()
            family, robot = family_of(sensor.name), sensor.robot.name
            groups = [self._sizes.group(family, (robot, part)) for part in range(size)]
            intervals = unknowns.grid.within(ticks)[0]
            yield Equations.of(
                jacobian, residuals.ravel(), intervals, np.tile(groups, len(found)), slack
            )

    def _linearized(self, course: Course, bodies: Integers) -> Iterator[Linearization]:
        """Each sample on a stack of its bodies, which have no doubt, and stand at its time."""
        count, is_estimated = len(bodies), course.unknowns.columns[bodies] >= 0
        index = np.where(is_estimated, np.arange(is_estimated.size).reshape(count, STATES), -1)
        rows = course.rows(self._ticks.repeat(count), np.tile(bodies, len(self._ticks)))
        _carry(rows, self._leads.repeat(count))
        numbers = {name: i for i, name in enumerate(self.names)}
        stack = Stack(numbers, index, [], rows, np.zeros((index.size, index.size)))
        for sample, own in zip(
            self._samples, rows.reshape(len(self._ticks), count, -1), strict=True
        ):
            stack.rows, stack.times_ns = own, [sample.time_ns] * count
            yield self._sensor.linearize(stack, sample)


def _carry(rows: Floats, seconds: Floats) -> None:
    rows[:, _PLACE] += seconds[:, None] * rows[:, _SPEED]
    turns = Rotation.from_rotvec(seconds[:, None] * rows[:, _RATE])
    rows[:, QUATERNION] = (attitudes(rows) * turns).as_quat()
