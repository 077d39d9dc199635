"""How a robot shakes its IMU once it moves: its rotors' tones, over a broad band of knocks."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.paths import TruePath

_ROTORS = 4
_HARMONICS = (1, 2)  # An unbalanced rotor, and its two blades
_ROTOR_RATE = (70.0, 130.0)  # Hz, in a hover
_WANDER = 0.05  # The share by which a rotor's rate swings about that
_WANDER_RATE = (1.0, 3.0)  # rad/s
_SPIN_UP = 0.5  # s
_MOVING = 1e-3  # m/s


def vibration(path: TruePath, t: Floats, random: np.random.Generator) -> Floats:
    """Six columns. Each is 0 until the robot first moves, and then has a variance of 1.

    Half of that is in the tones, which a slow IMU aliases, and half is white with heavy tails.
    """
    moving = np.linalg.norm(path.velocity(t), axis=1) > _MOVING
    if not moving.any():
        return np.zeros((len(t), 6))
    shaking = random.laplace(0.0, 0.5, (len(t), 6))
    hover = random.uniform(*_ROTOR_RATE)
    for _ in range(_ROTORS):
        rate, swing = (
            hover * random.uniform(1 - _WANDER, 1 + _WANDER),
            random.uniform(*_WANDER_RATE),
        )
        turns = rate * (t + _WANDER / swing * np.sin(swing * t + random.uniform(0, 2 * np.pi)))
        for harmonic in _HARMONICS:
            tone = np.sin(2 * np.pi * (harmonic * turns[:, None] + random.random(6)))
            shaking += tone / (_ROTORS * len(_HARMONICS)) ** 0.5
    return np.asarray(((t - t[moving.argmax()]) / _SPIN_UP).clip(0, 1)[:, None] * shaking)
