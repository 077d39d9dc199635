"""Simulated visual odometry, with a wrong scale and a level frame that drifts and jumps."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.errors import is_among
from nls_ros.offline.simulation.sensors.sampling import Sampling

_JUMP, _JUMP_TURN = 0.6, 0.3  # The deviations of a jump: m along each axis, and rad


def read(sampling: Sampling) -> Floats:
    world, robot, path, t, rate, noise, random = sampling
    stated, untold, size = robot.pose, world.errors.pose, world.error_size
    t, count, per_density = t - stated.delay, len(t), untold.noise_factor**size / rate**0.5
    places = path.position(t) + path.attitude(t).apply(stated.mounting.position)
    attitudes = path.attitude(t) * Rotation.from_euler("xyz", stated.mounting.rpy)

    # What its frame turns by from each pose to the next, and what it reads of each move
    turns = noise(stated.yaw_rate_noise * per_density, count)
    turns += sampling.either_way(untold.yaw_rate_bias, 1) / rate
    moves = np.diff(places, axis=0, prepend=places[:1])
    moves *= stated.scale * (1.0 + sampling.either_way(untold.scale_error, 1))
    moves += noise(stated.velocity_noise * per_density, count, 3)
    jitter = random.normal(0.0, size * untold.jitter, (2, count, 3))
    for row in _rows(t, untold.jumps):
        moves[row] += random.normal(0.0, size * _JUMP, 3)
        turns[row] += random.normal(0.0, size * _JUMP_TURN)
    restarts = list(untold.restarts)
    for own in untold.divergences:
        if is_among(robot.name, own.robots):
            speeds = size * own.acceleration * (t - own.start) * ((own.start < t) & (t < own.end))
            moves += np.outer(speeds / rate, _about_z(random.uniform(0, 7, 1)).apply([1, 0, 0]))
            restarts.append(own.end)

    yaws, positions = turns.cumsum(), np.empty((count, 3))
    for row in sorted({0, *_rows(t, restarts if size else ())}):
        x, y, _ = attitudes[row].apply([1.0, 0.0, 0.0])
        yaws[row:] -= yaws[row] + np.arctan2(y, x)
        positions[row:] = _about_z(yaws[row:]).apply(moves[row:]).cumsum(axis=0)
        positions[row:] -= positions[row].copy()
    turned = _about_z(yaws) * attitudes * Rotation.from_rotvec(jitter[1])
    return np.hstack([positions + jitter[0], turned.as_quat()])


def _about_z(angles: Floats) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, [0.0, 0.0, 1.0]))


def _rows(t: Floats, moments: Sequence[float]) -> list[int]:
    """The first reading from each moment on, if there is one."""
    return [row for row in t.searchsorted(moments).tolist() if row < len(t)]
