"""The range errors that a scenario does not tell its robots: antennas, reflections and walls.

Where the filters have a process in time, a link's slow error here is a fixed function of where its
radios are and how they face each other. So it stays while they rest, and returns with the pose.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.errors import RangingErrors, own_stream

_WAVES = 8
_COORDINATES = 12  # For each end, its position and the direction in which it sees the other


class _Link(NamedTuple):
    excess: float  # m, while it is blocked
    amplitude: float  # m, of each wave
    wave_vectors: Floats
    phases: Floats


class LinkErrors:
    """Radios go by their place in `ids`. Every error is multiplied by `size`."""

    def __init__(self, keys: RangingErrors, size: float, ids: Sequence[str], seed: int) -> None:
        self._keys, self._size, self._ids, self._seed = keys, size, ids, seed
        self.antenna_delays = size * own_stream(seed, "antennas").uniform(
            *keys.antenna_delay, len(ids)
        )
        self.scale: float = keys.scale**size
        self.delay = size * keys.delay
        self.by_link = bool(size and (keys.link_sigma or keys.blocked.share))
        self._links: dict[tuple[int, int], _Link] = {}

    def of_links(self, t: Floats, ends: Integers, poses: Floats) -> Floats:
        """The slow error and any blockage of each range. `poses` is by range and end."""
        order = ends.argsort(axis=1)  # A link is the same in both directions.
        ends = np.take_along_axis(ends, order, axis=1)
        coordinates = self._coordinates(np.take_along_axis(poses, order[:, :, None], axis=1))
        blocked = (self._keys.blocked.start <= t) & (t <= self._keys.blocked.end)
        pairs, pair_of, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        rows_by_pair = np.split(pair_of.ravel().argsort(), counts.cumsum()[:-1])
        errors = np.empty(len(t))
        for (one, other), rows in zip(pairs.tolist(), rows_by_pair, strict=True):
            link = self._link(one, other)
            waves = np.cos(coordinates[rows] @ link.wave_vectors + link.phases)
            errors[rows] = link.amplitude * waves.sum(axis=1) + link.excess * blocked[rows]
        return self._size * errors

    def _coordinates(self, poses: Floats) -> Floats:
        apart = poses[:, 1, :3] - poses[:, 0, :3]
        toward = apart / np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-9)
        first, second = (Rotation.from_quat(poses[:, side, 3:]).inv() for side in (0, 1))
        places = poses[:, :, :3].reshape(-1, 6) / self._keys.link_length
        return np.hstack([places, first.apply(toward), second.apply(-toward)])

    def _link(self, one: int, other: int) -> _Link:
        if (one, other) not in self._links:
            keys = self._keys
            random = own_stream(self._seed, "link", self._ids[one], self._ids[other])
            is_blocked = random.random() < keys.blocked.share
            excess = is_blocked * random.uniform(*keys.blocked.excess)
            sigma = keys.link_sigma * keys.link_spread ** random.uniform(-1.0, 1.0)
            self._links[one, other] = _Link(
                excess,
                sigma * (2.0 / _WAVES) ** 0.5,
                random.normal(size=(_COORDINATES, _WAVES)),
                random.uniform(0.0, 2.0 * np.pi, _WAVES),
            )
        return self._links[one, other]
