"""Take points of a robot's belief through its motion model."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.gaussians import cholesky
from nls_ros.maths.rotations import compose, inverse, to_rotation_vector
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import ATTITUDE
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step


def own_root(stack: Stack, size: int) -> Floats:
    """The Cholesky factor of the first body's covariance."""
    return cholesky(stack.covariance[:size, :size].copy())


def reshape(
    stack: Stack, places: Integers, root: Floats, shift: Floats, covariance: Floats
) -> None:
    """Give some states new moments, in units of their root. The others follow linearly."""
    gain = stack.covariance[:, places] @ np.linalg.pinv(root.T)
    change = gain @ (covariance - np.eye(len(root))) @ gain.T
    stack.covariance += (change + change.T) / 2.0
    take_step(stack.rows, stack.index, gain @ shift)


class Carrier:
    """One prediction of a stack's first body."""

    def __init__(self, model: MotionModel, inputs: Inputs, stack: Stack, end_ns: int) -> None:
        self._model, self._inputs, self._stack, self._end_ns = model, inputs, stack, end_ns
        self.states = stack.states(0)
        self._root = own_root(stack, len(self.states))
        self._centre = self._predict(np.zeros(len(self.states)))
        self.noise = self._centre.covariance  # What the motion adds

    def move(self, unit: Floats) -> Floats:
        """Where points end up, less where the centre does. They are given in units of the root."""
        offsets = unit @ self._root.T
        if self._model.linear:
            return offsets @ np.array([self._moved(axis) for axis in np.eye(len(self._root))])
        return np.array([self._moved(offset) for offset in offsets])

    def finish(self, shift: Floats, covariance: Floats, cross: Floats) -> None:
        """Update the stack by the moved points' mean, covariance, and covariance with `unit`."""
        stack, size = self._stack, len(self._root)
        others = cross @ np.linalg.pinv(self._root) @ stack.covariance[:size, size:]
        stack.covariance[:size, size:], stack.covariance[size:, :size] = others, others.T
        stack.covariance[:size, :size] = (covariance + covariance.T) / 2.0 + self.noise
        stack.rows[0], stack.times_ns[0] = self._centre.rows[0], self._end_ns
        stack.rows[0, self.states] += shift
        set_orientation(stack.rows[0], orientation(stack.rows[0]))

    def _predict(self, offset: Floats) -> Stack:
        stack, size = self._stack, len(offset)
        row, covariance = stack.rows[:1].copy(), np.zeros((size, size))
        point = Stack({}, stack.index[:1], stack.times_ns[:1], row, covariance)
        point.rows[0, self.states] += offset
        set_orientation(point.rows[0], orientation(point.rows[0]))
        self._model.predict(point, 0, self._inputs, self._end_ns)
        return point

    def _moved(self, offset: Floats) -> Floats:
        row, centre = self._predict(offset).rows[0], self._centre.rows[0]
        apart = row - centre
        turn = compose(orientation(row), inverse(orientation(centre)))
        apart[ATTITUDE : ATTITUDE + 3] = to_rotation_vector(turn)
        return np.asarray(apart[self.states])
