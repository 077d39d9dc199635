"""The radios that a robot could range with: anchors, and neighbours whose adverts it has."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.operation.allocation import Links
from nls_ros.swarm.messages import Advert
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

# The columns of an advert
PLACE, SPEED, COVARIANCE, GROWTH, ADVERT_WIDTH = 0, 3, 6, 15, 17
OLDEST_ADVERT_NS = 5 * SECOND
_STRAY = 0.5  # m/s; how fast a robot is taken to leave the course that it advertised
_REACH_MARGIN = 2.0  # Sigmas of the robot's own position, by which an anchor may be too far


class Adverts(NamedTuple):
    """The latest advert of each of some robots, a row each. The numbers are the roster's."""

    robots: Integers
    times_ns: Integers
    values: Floats

    @classmethod
    def blank(cls, robots: Integers) -> "Adverts":
        return cls(robots, np.full(len(robots), -(2**62)), np.zeros((len(robots), ADVERT_WIDTH)))

    def among(self, rows: Integers) -> "Adverts":
        return Adverts(self.robots[rows], self.times_ns[rows], self.values.take(rows, axis=0))

    def positions(self, ages_s: Floats) -> Floats:
        """Where each robot is so long after its advert, if it has kept its course."""
        return self.values[:, PLACE:SPEED] + ages_s[:, None] * self.values[:, SPEED:COVARIANCE]


def advert_row(advert: Advert) -> tuple[float, ...]:
    return (*advert.position, *advert.velocity, *advert.covariance, *advert.growth)


class Candidates(NamedTuple):
    """The radios within a robot's reach, with the anchors first."""

    radios: Integers  # Places in `Directory.radios`
    links: Links
    growths: Floats  # Of each one's error: its rate now, and half its second derivative
    anchors: int


class Directory:
    """The radios that can be asked for: the anchors that have a place, then each robot's first."""

    def __init__(self, roster: Roster) -> None:
        swarm = roster.swarm
        anchors = [anchor for anchor in swarm.anchors if anchor.position is not None]
        radios = [*anchors, *(roster.robots[name].radios[0] for name in roster.robot_names)]
        self.radios = [radio.id for radio in radios]
        self.places = {radio: place for place, radio in enumerate(self.radios)}
        self.anchors = np.array([anchor.position for anchor in anchors], float).reshape(-1, 3)
        self._variances = np.array([swarm.bias_sigma(radio) ** 2 for radio in radios])
        self._variances[: len(anchors)] += [anchor.position_sigma**2 for anchor in anchors]
        self._variances += swarm.ranging.pair_variance
        self._settings = (swarm.dimensions, swarm.scheduler.reach, swarm.ranging.sigma**-2)

    def candidates(
        self, position: Floats, sigma: float, adverts: Adverts, time_ns: int
    ) -> Candidates:
        """The radios that should be in reach of a robot whose position has this `sigma`."""
        radios, links, growths, anchors = _in_reach(
            position, sigma, self.anchors, self._variances, *adverts, time_ns, *self._settings
        )
        return Candidates(radios, Links(*links), growths, anchors)


@kernel("vector float matrix vector integers integers matrix int int float float")
def _in_reach(
    position: Floats,
    sigma: float,
    anchors: Floats,
    fixed_variances: Floats,
    robots: Integers,
    times_ns: Integers,
    values: Floats,
    time_ns: int,
    dimensions: int,
    reach: float,
    quality: float,
) -> tuple[Integers, tuple[Floats, Floats, Floats], Floats, int]:
    most = len(anchors) + len(robots)
    radios, directions = np.empty(most, np.int64), np.empty((most, dimensions))
    variances, growths, apart = np.empty(most), np.zeros((most, 2)), np.empty(3)
    count = anchor_count = 0
    for k in range(most):
        row = k - len(anchors)
        if row >= 0 and time_ns - times_ns[row] > OLDEST_ADVERT_NS:
            continue
        age = 0.0 if row < 0 else max(time_ns - times_ns[row], 0) / SECOND
        for i in range(3):
            if row < 0:
                apart[i] = position[i] - anchors[k, i]
            else:
                apart[i] = position[i] - (values[row, PLACE + i] + age * values[row, SPEED + i])
        distance = math.sqrt(apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2)
        margin = _REACH_MARGIN * sigma if row < 0 else -_STRAY * age
        if not 0.0 < distance <= reach + margin:
            continue
        radios[count] = k if row < 0 else len(anchors) + robots[row]
        variances[count] = fixed_variances[radios[count]]
        for i in range(dimensions):
            directions[count, i] = apart[i] / distance
        if row >= 0:
            along, rate, bend = 0.0, values[row, GROWTH], values[row, GROWTH + 1]
            for i in range(3):
                for j in range(3):
                    along += apart[i] * values[row, COVARIANCE + 3 * i + j] * apart[j]
            grown = age * (rate + age * bend) / dimensions
            variances[count] += max(along / distance**2 + grown, 0.0)
            growths[count, 0], growths[count, 1] = rate + 2.0 * age * bend, bend
        count, anchor_count = count + 1, anchor_count + (row < 0)
    links = directions[:count], np.full(count, quality), variances[:count]
    return radios[:count], links, growths[:count], anchor_count
