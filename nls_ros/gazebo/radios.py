"""The simulator's radios, on robots whose poses become known only as they fly."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.gazebo.flight import TICK_NS, Flight
from nls_ros.gazebo.walls import crosses
from nls_ros.logs.log import Series
from nls_ros.maths.arrays import Flags, Floats, Integers
from nls_ros.offline.simulation.radios import UNTURNED, OngoingRadios
from nls_ros.offline.simulation.stamping import Stamping
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.stamps import Stamped


class LiveRadios(OngoingRadios):
    """Who tries whom, and when, is drawn beforehand. What comes of it is up to the true poses."""

    def __init__(self, flight: Flight) -> None:
        world, swarm = flight.scenario.world, flight.scenario.swarm
        random = np.random.default_rng([flight.seed, 1])
        super().__init__(world, swarm, flight.planned_paths(), random, flight.seed)
        self._stamping = None if world.uwb.mode == "ranges" else Stamping(self)
        t, ends = super().schedule() if world.rates.ranges else (np.empty(0), np.empty((0, 2), int))
        order = t.argsort(kind="stable")
        self._attempts = t[order], ends[order]
        self._due, self._seed = slice(0, 0), flight.seed
        # An attempt waits for the poses at its last packet.
        packets = sum(world.uwb.packets) if world.uwb.mode == "bursts" else 3
        self._held_s = 0.0 if self._stamping is None else 0.75 * packets * world.uwb.spacing
        self._held_s += max(float(self.delays.max()), 0.0)  # And for its late stamp's time
        self._kept = 3 + math.ceil(2 * self._held_s * SECOND / TICK_NS)
        self._offsets = np.array([r.offset for robot in swarm.robots for r in robot.radios])
        self._times: list[float] = []
        self._places: list[Floats] = []  # Of every radio, at each of those times
        self._turns: list[Floats] = []  # Its carrier's quaternion, likewise

    def true_clocks(self) -> dict[str, Series]:
        return {} if self._stamping is None else self._stamping.true_clocks()

    def advance(self, seconds: float, poses: Floats) -> Sequence[Range | Stamped]:
        """What was measured since the last call. `poses` has x, y, z, qx, qy, qz, qw by robot."""
        carriers = poses[self.owners[self.owners >= 0]]
        carried = carriers[:, :3] + Rotation.from_quat(carriers[:, 3:]).apply(self._offsets)
        self._times = [*self._times[-self._kept :], seconds]
        self._places = [*self._places[-self._kept :], np.vstack([self._anchors, carried])]
        unturned = np.tile(UNTURNED, (len(self._anchors), 1))
        self._turns = [*self._turns[-self._kept :], np.vstack([unturned, carriers[:, 3:]])]
        reached = int(self._attempts[0].searchsorted(seconds - self._held_s, "right"))
        self._due = slice(self._due.stop if len(self._times) > 1 else reached, reached)
        if self._due.start == reached:
            return []
        # So that a seed gives the same noise, whichever tick was the first to be heard
        self.random = np.random.default_rng([self._seed, 2, reached])
        return self.ranges() if self._stamping is None else self._stamping.stamps()

    def schedule(self) -> tuple[Floats, Integers]:
        t, ends = self._attempts
        return t[self._due], ends[self._due]

    def distances(self, t: Floats, ends: Integers) -> Floats:
        first, second = self._ends_at(t, ends)
        return np.asarray(np.linalg.norm(first - second, axis=1))

    def poses(self, t: Floats, ends: Integers) -> Floats:
        after = np.searchsorted(self._times, t).clip(max=len(self._times) - 1)
        places = np.stack(self._ends_at(t, ends), axis=1)
        return np.concatenate([places, np.array(self._turns)[after[:, None], ends]], axis=2)

    def connected(self, t: Floats, ends: Integers, distances: Floats) -> Flags:
        heard = super().connected(t, ends, distances)
        for wall, blocked in zip(self.world.gazebo.walls, self._blocked(t, ends), strict=True):
            heard &= ~(blocked & (self.random.random(len(t)) < wall.loss))
        return heard

    def errors(self, t: Floats, ends: Integers, sigma: float) -> Floats:
        errors = super().errors(t, ends, sigma)
        for wall, blocked in zip(self.world.gazebo.walls, self._blocked(t, ends), strict=True):
            slowed = (math.sqrt(wall.permittivity) - 1.0) * wall.thickness
            errors += blocked * (slowed + self.random.exponential(wall.detour, len(t)))
        return errors

    def _blocked(self, t: Floats, ends: Integers) -> list[Flags]:
        keys, places = self.world.gazebo, self._ends_at(t, ends)
        return [crosses(wall, keys.origin[2], *places) for wall in keys.walls]

    def _ends_at(self, t: Floats, ends: Integers) -> tuple[Floats, Floats]:
        """Radios move in straight lines between two poses."""
        times, places = np.array(self._times), np.array(self._places)
        after = times.searchsorted(t).clip(1, len(times) - 1)
        share = ((t - times[after - 1]) / (times[after] - times[after - 1]))[:, None]
        first, second = (
            (1 - share) * places[after - 1, end] + share * places[after, end] for end in ends.T
        )
        return first, second
