"""The simulator's radios: where they are, who ranges with whom, and what their paths add."""

import math
from itertools import combinations, pairwise

import numpy as np

from nls_ros.logs.log import to_nanoseconds
from nls_ros.maths.arrays import Flags, Floats, Integers
from nls_ros.offline.simulation.errors import is_among
from nls_ros.offline.simulation.link_errors import LinkErrors
from nls_ros.offline.simulation.paths import TruePath
from nls_ros.offline.simulation.scenario import World
from nls_ros.swarm.config import Anchor, Radio, Swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range

_NEIGHBOURS_RATE = 2.0  # Hz, at which it is worked out who is in range of whom
_NEAREST_RATE = 100.0  # Hz, likewise for who is nearest
UNTURNED = (0.0, 0.0, 0.0, 1.0)  # An anchor's quaternion


class Radios:
    """Radios go by number here: the anchors, then the robots'."""

    def __init__(
        self,
        world: World,
        swarm: Swarm,
        paths: dict[str, TruePath],
        random: np.random.Generator,
        seed: int,
    ) -> None:
        self.world, self.swarm, self.random = world, swarm, random
        self._paths = paths
        self.all: list[Anchor | Radio] = [*swarm.anchors]
        self.all += (radio for robot in swarm.robots for radio in robot.radios)
        carriers = [i for i, robot in enumerate(swarm.robots) for _ in robot.radios]
        self.owners = np.array([-1] * len(swarm.anchors) + carriers)
        cut_off = [not is_among(robot.name, world.uwb.anchored) for robot in swarm.robots]
        self._cut_off = np.array([*cut_off, False])[self.owners]
        self._anchors = np.array([anchor.position for anchor in swarm.anchors]).reshape(-1, 3)
        for position, anchor in zip(self._anchors, swarm.anchors, strict=True):
            position[: swarm.dimensions] += self.noise(anchor.position_sigma, swarm.dimensions)
        self._biases = np.array([r.bias + self.noise(swarm.bias_sigma(r), 1)[0] for r in self.all])
        ids = [radio.id for radio in self.all]
        self._untold = LinkErrors(world.errors.ranging, world.error_size, ids, seed)
        self._biases += self._untold.antenna_delays + swarm.ranging.offset / 2
        self._scale = swarm.ranging.scale * self._untold.scale
        stated = np.array([*(robot.range_delay for robot in swarm.robots), 0.0])
        self.delays = stated[self.owners] + self._untold.delay  # s, of each radio's host

    def noise(self, sigma: float, *shape: int) -> Floats:
        return self.random.normal(0.0, self.world.noise_scale * sigma, shape)

    def ranges(self) -> list[Range]:
        t, ends = self.schedule()
        return self.measure(t, ends, self.distances(t, ends))

    def measure(self, t: Floats, ends: Integers, distances: Floats) -> list[Range]:
        """What comes of some attempts."""
        measured = distances + self.errors(t, ends, self.swarm.ranging.sigma)
        kept = np.flatnonzero(self.connected(t, ends, distances) & (measured > 0.0))
        times_ns = to_nanoseconds(t + self.lateness(ends))
        kept = kept[times_ns[kept].argsort(kind="stable")]
        columns = (times_ns[kept].tolist(), ends[kept].tolist(), measured[kept].tolist())
        return [
            Range(ns, self.all[a].id, self.all[b].id, d)
            for ns, (a, b), d in zip(*columns, strict=True)
        ]

    def lateness(self, ends: Integers) -> Floats:
        """By how much each range is stamped late, by the robot that is given it."""
        return self.delays[np.where(self.owners[ends[:, 0]] < 0, ends[:, 1], ends[:, 0])]

    def schedule(self) -> tuple[Floats, Integers]:
        """The time and the two radios of each attempt to range."""
        uwb, rate, owners = self.world.uwb, self.world.rates.ranges, self.owners
        if uwb.links == "random":
            return self._random_pairs()
        if uwb.links == "nearest":
            return self._nearest_pairs()
        pairs = [
            (b, a)
            for a, b in combinations(range(len(owners)), 2)
            if (owners[b] < 0 if uwb.links == "anchors" else owners[a] != owners[b])
        ]
        times = [
            self.world.times(rate, 0.0 if uwb.together else self.random.random()) for _ in pairs
        ]
        ends = np.repeat(np.array(pairs, int).reshape(-1, 2), list(map(len, times)), axis=0)
        return np.concatenate([np.empty(0), *times]), ends

    def distances(self, t: Floats, ends: Integers) -> Floats:
        places = np.empty((len(t), 2, 3))
        for number in np.unique(ends):
            rows, sides = np.nonzero(ends == number)
            places[rows, sides] = self._locate(number, t[rows])
        return np.asarray(np.linalg.norm(places[:, 0] - places[:, 1], axis=1))

    def poses(self, t: Floats, ends: Integers) -> Floats:
        """By time and end: the radio's position, and its carrier's quaternion."""
        poses = np.empty((len(t), 2, 7))
        poses[:, :, 3:] = UNTURNED
        for number in np.unique(ends):
            rows, sides = np.nonzero(ends == number)
            poses[rows, sides, :3] = self._locate(number, t[rows])
            if self.owners[number] >= 0:
                path = self._paths[self.swarm.robots[self.owners[number]].name]
                poses[rows, sides, 3:] = path.attitude(t[rows]).as_quat()
        return poses

    def places(self, t: Floats) -> Floats:
        """By time and radio."""
        return np.stack([self._locate(number, t) for number in range(len(self.all))], axis=1)

    def connected(self, t: Floats, ends: Integers, distances: Floats) -> Flags:
        """Whether both radios are switched on, and within reach."""
        heard = (distances <= self.world.radio_range) & self._may_reach(ends[:, 0], ends[:, 1])
        for outage in self.world.uwb.outages:
            ids = np.array([radio.id for radio in self.all])[ends]
            heard &= ~((ids == outage.radio).any(axis=1) & (outage.start <= t) & (t <= outage.end))
        return heard

    def errors(self, t: Floats, ends: Integers, sigma: float) -> Floats:
        """What biases and paths add to the distances, with white noise of this deviation."""
        blocked = self.random.random(len(t)) < self.world.outlier_share
        errors = self._biases[ends].sum(axis=1) + self.noise(sigma, len(t))
        if self.swarm.pair_biases:
            stated = Roster(self.swarm).pair_bias
            errors += [stated(self.all[a].id, self.all[b].id) for a, b in ends.tolist()]
        errors += blocked * self.random.exponential(self.world.outlier_mean, len(t))
        if self._scale != 1.0:
            errors += (self._scale - 1.0) * self.distances(t, ends)
        if self._untold.by_link and len(t):
            errors += self._untold.of_links(t, ends, self.poses(t, ends))
        return errors + self._pair_errors(t, ends) if self.swarm.ranging.pair_variance else errors

    def _may_reach(self, near: Integers, far: Integers) -> Flags:
        """False between an anchor and a robot that is cut off from them."""
        cut_off, owners = self._cut_off, self.owners
        return np.asarray(~(cut_off[near] & (owners[far] < 0) | cut_off[far] & (owners[near] < 0)))

    def _locate(self, number: int, t: Floats) -> Floats:
        radio = self.all[number]
        if isinstance(radio, Anchor):
            return np.tile(self._anchors[number], (len(t), 1))
        path = self._paths[self.swarm.robots[self.owners[number]].name]
        if not any(radio.offset):
            return path.position(t)
        return np.asarray(path.position(t) + path.attitude(t).apply(np.array(radio.offset)))

    def _pair_errors(self, t: Floats, ends: Integers) -> Floats:
        """What the ranges of one pair of radios share: a constant, and a Gauss-Markov drift."""
        ranging = self.swarm.ranging
        pairs = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)[1].ravel()
        drifts, order = self.noise(ranging.drift_sigma, len(t)), np.lexsort((t, pairs))
        for last, this in pairwise(order.tolist()):
            if pairs[last] == pairs[this]:
                decay = math.exp((t[last] - t[this]) / ranging.drift_time)
                drifts[this] = decay * drifts[last] + math.sqrt(1.0 - decay**2) * drifts[this]
        return self.noise(ranging.pair_bias_sigma, len(t))[pairs] + drifts

    def _nearest_pairs(self) -> tuple[Floats, Integers]:
        """Each radio has a Poisson process for each of its nearest (Cong et al., VI-A2).

        Anchors, fixed or mobile, do not range with each other, and hand a range that they take to
        its other end (III-A1).
        """
        world, owners, times, ends = self.world, self.owners, [], []
        is_anchor = np.array([i < 0 or self.swarm.robots[i].mobile_anchor for i in owners])
        grid = world.times(_NEAREST_RATE)
        places = self.places(grid)
        for radio, owner in enumerate(owners):
            others = np.flatnonzero((owners != owner) | (owners < 0))
            others = others[others != radio]
            links = min(world.uwb.nearest, len(others))
            count = self.random.poisson(links * world.rates.ranges * world.duration)
            t = self.random.uniform(0, world.duration, count).round(6)
            then = places[(t * _NEAREST_RATE).round().astype(int).clip(max=len(grid) - 1)]
            order = np.linalg.norm(then[:, others] - then[:, [radio]], axis=2).argsort(axis=1)
            far = others[order[np.arange(count), self.random.integers(0, links or 1, count)]]
            pairs = np.column_stack([np.full(count, radio), far])
            kept = ~is_anchor[pairs].all(axis=1)
            times.append(t[kept])
            ends.append(pairs[kept, ::-1] if is_anchor[radio] else pairs[kept])
        return np.concatenate(times), np.concatenate(ends)

    def _random_pairs(self) -> tuple[Floats, Integers]:
        """Each robot ranges at a steady rate, each time to a radio in range, chosen at random."""
        world, owners, times, ends = self.world, self.owners, [], []
        now_and_then = world.times(_NEIGHBOURS_RATE)
        coarse = self.places(now_and_then)
        for robot in range(len(self.swarm.robots)):
            t = world.times(world.rates.ranges, 0.0 if world.uwb.together else self.random.random())
            own = np.flatnonzero(owners == robot)
            apart = np.linalg.norm(coarse - coarse[:, own[:1]], axis=2)
            reach = (apart <= world.radio_range) & (owners != robot)
            reach &= self._may_reach(own[:1], np.arange(len(owners)))
            reach = reach[(t * _NEIGHBOURS_RATE).round().astype(int).clip(max=len(reach) - 1)]
            far = (reach * (1.0 + self.random.random(reach.shape))).argmax(axis=1)
            heard = reach.any(axis=1)
            times.append(t[heard])
            ends.append(np.column_stack([self.random.choice(own, len(t)), far])[heard])
        return np.concatenate(times), np.concatenate(ends)


class OngoingRadios(Radios):
    """For attempts that come a few at a time: a pair's errors last from one call to the next."""

    def __init__(
        self,
        world: World,
        swarm: Swarm,
        paths: dict[str, TruePath],
        random: np.random.Generator,
        seed: int,
    ) -> None:
        super().__init__(world, swarm, paths, random, seed)
        self._pairs: dict[tuple[int, ...], tuple[float, float, float]] = {}

    def _pair_errors(self, t: Floats, ends: Integers) -> Floats:
        ranging, errors = self.swarm.ranging, np.empty(len(t))
        for row, (now, pair) in enumerate(zip(t, map(tuple, np.sort(ends).tolist()), strict=True)):
            if pair not in self._pairs:
                self._pairs[pair] = (self.noise(ranging.pair_bias_sigma, 1)[0], 0.0, -math.inf)
            constant, drift, then = self._pairs[pair]
            decay = math.exp(-abs(now - then) / ranging.drift_time)
            drift = decay * drift + self.noise(ranging.drift_sigma * (1 - decay**2) ** 0.5, 1)[0]
            self._pairs[pair] = (constant, drift, now)
            errors[row] = constant + drift
        return errors
