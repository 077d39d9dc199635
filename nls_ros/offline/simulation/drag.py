"""The true motion of Win et al., V-A: random pushes against a drag, and random turns."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.paths import TruePath
from nls_ros.offline.simulation.scenario import World
from nls_ros.swarm.config import Swarm


@dataclass(frozen=True)
class _Steps:
    """One robot's state as each step begins, and the push and turn that hold throughout it."""

    seconds: float
    positions: Floats
    velocities: Floats
    orientations: Floats
    accelerations: Floats
    rates: Floats  # In the body frame

    def locate(self, t: Floats) -> tuple[Integers, Floats]:
        """Each time's step, and a column of how far into it the time is."""
        step = (t / self.seconds + 1e-6).astype(np.int64).clip(0, len(self.rates) - 1)
        return step, (t - step * self.seconds)[:, None]

    def curve(self, t: Floats) -> Floats:
        step, into = self.locate(t)
        mean_velocity = self.velocities[step] + 0.5 * into * self.accelerations[step]
        x, y, z, w = self.orientations[step].T
        yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return np.column_stack([self.positions[step] + into * mean_velocity, yaw])


@dataclass(frozen=True, kw_only=True)
class DragPath(TruePath):
    steps: _Steps

    def velocity(self, t: Floats) -> Floats:
        step, into = self.steps.locate(t)
        return np.asarray(self.steps.velocities[step] + into * self.steps.accelerations[step])

    def specific_force(self, t: Floats) -> Floats:
        acceleration = self.steps.accelerations[self.steps.locate(t)[0]]
        return acceleration + np.array([0.0, 0.0, self.gravity])

    def attitude(self, t: Floats) -> Rotation:
        step, into = self.steps.locate(t)
        turns = into * self.steps.rates[step]
        return Rotation.from_quat(_turned(self.steps.orientations[step], turns))

    def body_rate(self, t: Floats) -> Floats:
        return self.steps.rates[self.steps.locate(t)[0]]


def drag_paths(world: World, swarm: Swarm, random: np.random.Generator) -> dict[str, TruePath]:
    """Robots start anywhere in their hall, at rest and level, heading along x."""
    flies, in_a_hall = swarm.dimensions == 3, len(swarm.robots) // len(world.corners)
    starts = np.repeat(world.corners, in_a_hall, axis=0)
    starts += random.random(starts.shape) * world.hall
    drag = world.drag
    shape = (int(world.duration / drag.step) + 1, len(starts), 3)
    pushes = random.normal(0.0, drag.acceleration, shape) * [1.0, 1.0, flies]
    rates = random.normal(0.0, drag.turn_rate, shape) * [flies, flies, 1.0]
    positions, velocities = np.empty(shape), np.zeros(shape)
    orientations = np.empty((*shape[:2], 4))
    positions[0], orientations[0] = starts * [1.0, 1.0, flies], (0.0, 0.0, 0.0, 1.0)
    for n, velocity in enumerate(velocities):
        pushes[n] -= drag.coefficient * velocity * abs(velocity)
        if n + 1 < len(velocities):
            positions[n + 1] = positions[n] + drag.step * (velocity + 0.5 * drag.step * pushes[n])
            velocities[n + 1] = velocity + drag.step * pushes[n]
            orientations[n + 1] = _turned(orientations[n], drag.step * rates[n])
    columns = (positions, velocities, orientations, pushes, rates)
    each = [_Steps(drag.step, *(own[:, i] for own in columns)) for i in range(len(starts))]
    return {
        robot.name: DragPath(steps.curve, True, swarm.gravity, steps=steps)
        for robot, steps in zip(swarm.robots, each, strict=True)
    }


def _turned(orientations: Floats, turns: Floats) -> Floats:
    """Quaternions after turns about their bodies' axes. SciPy's product takes ten times as long."""
    half = 0.5 * np.sqrt((turns * turns).sum(axis=1))
    (x, y, z, w), (a, b, c), d = orientations.T, 0.5 * np.sinc(half / np.pi) * turns.T, np.cos(half)
    return np.column_stack(
        [
            w * a + x * d + y * c - z * b,
            w * b - x * c + y * d + z * a,
            w * c + x * b - y * a + z * d,
            w * d - x * a - y * b - z * c,
        ]
    )
