"""How far the estimate is from where the latest ranges alone would put the robot.

A filter trusts its motion model, and lags when that is wrong: with a wrong heading, in a dart or on
a ramp. The ranges show it at once, long before the innovations are judged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.maths.rotations import rotate
from nls_ros.motion.inputs import NEVER
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ATTITUDE,
    POSITION,
    RADIO_BIAS,
    RANGE_DELAY,
    RANGE_OFFSET,
    RANGE_SCALE,
    VELOCITY,
    axes,
)
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Mount, Roster
from nls_ros.swarm.samples import SECOND, Range, nanoseconds

_MEMORY, _OLDEST = 0.3, 1.0  # s
_MOST_LINKS = 64
_FEWEST_LINKS = 3  # With fewer, a bad range may be all there is to it.
_WIDEST = 1.5  # m; the prior deviation of the separation, for directions that no range sees
_CHANCE = 3.0  # Squared sigmas of separation that noise alone often gives
_ASTRAY, _ASTRAY_NS = 25.0, SECOND  # Squared sigmas that put the filter in doubt, and for how long
_LAG = 0.1  # s, by which ranges may be late before that has been learnt
_UNLEARNT = 0.1  # m, of the ranges' offset. Near level anchors a filter takes some height for one.
_PEER_SPEED = 0.5  # m/s, by which another robot's velocity may have changed since the filter's step
_USELESS = 0.75  # m; a link with a wider deviation bears nothing out.


@dataclass(slots=True)
class _Link:
    time_ns: int
    direction: Vector = (0.0, 0.0, 0.0)  # From the far radio
    residual: float = 0.0  # m, the mean of its latest
    count: float = 0.0  # Of the ranges in that mean
    variance: float = 0.0  # Of that mean
    white: float = 0.0  # The parts of that which last for one range, and for seconds
    slow: float = 0.0
    length: float = 1.0  # m


def _radio_at(row: Floats, lead: float, mount: Mount) -> list[float]:
    """Where a body's radio is, some seconds after the time of its row."""
    arm, own = rotate(orientation(row), mount.offset_body), row[:ATTITUDE].tolist()
    return [own[i] + lead * own[VELOCITY + i] + arm[i] for i in range(3)]


class Separation:
    """A solution separation, between the filter and a fit of the ranges' residuals.

    Attributes:
        metres: How much of it noise does not explain.
        level_squares: Its horizontal part in squared sigmas, as far as no delay explains it.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster, self._free = roster, roster.swarm.dimensions
        self._astray_ns = NEVER
        self._links: dict[tuple[str, str], _Link] = {}
        self._peers: Stack | None = None
        self.metres = self.level_squares = 0.0

    def contradicts(self, now_ns: int) -> bool:
        """Whether it has just been gross. A filter that runs away outruns its separation too."""
        return now_ns - self._astray_ns < _ASTRAY_NS

    def restart(self) -> None:
        """The estimate has jumped, so the residuals so far say nothing of it."""
        self._links.clear()
        self._astray_ns = NEVER
        self.metres = self.level_squares = 0.0

    def note(self, sample: Range, belief: Body) -> None:
        """Take a range, with its learnt sigmas, and a belief of about its time."""
        key, mount = (sample.from_id, sample.to_id), self._roster.mounts[sample.from_id]
        if (far := self._far_end(sample)) is None:
            return
        if (link := self._links.get(key)) is None:
            if len(self._links) >= _MOST_LINKS:
                return
            link = self._links[key] = _Link(sample.time_ns)
        row, (place, bias, lasting) = belief.row.tolist(), far
        time_ns = sample.time_ns - nanoseconds(max(row[RANGE_DELAY], 0.0))
        near = _radio_at(belief.row, (time_ns - belief.time_ns) / SECOND, mount)
        x, y, z = (near[i] - place[i] for i in range(3))
        link.length = length = max(math.hypot(x, y, z), 1e-3)
        biases = bias + row[RADIO_BIAS + mount.place] + row[RANGE_OFFSET]
        residual = sample.distance - length * (1.0 + row[RANGE_SCALE]) - biases
        seconds = abs(sample.time_ns - link.time_ns) / SECOND
        link.count = 1.0 + link.count * math.exp(-seconds / _MEMORY)
        link.residual += (residual - link.residual) / link.count
        link.time_ns, link.direction = sample.time_ns, (x / length, y / length, z / length)
        link.white, link.slow = sample.sigma**2 / link.count, sample.slow_sigma**2
        link.variance = link.white + link.slow + lasting

    def _far_end(self, sample: Range) -> tuple[Sequence[float], float, float] | None:
        """The far radio's place and bias, and their variance. None for a robot that is not used."""
        roster, stack, mount = self._roster, self._peers, self._roster.mounts[sample.to_id]
        if (anchor := roster.anchors.get(sample.to_id)) is not None:
            assert anchor.position is not None
            variance = roster.swarm.bias_sigma(anchor) ** 2 + anchor.position_sigma**2
            return anchor.position, anchor.bias, variance
        if stack is None or mount.robot is None or (body := stack.bodies.get(mount.robot)) is None:
            return None
        row, places = stack.rows[body], stack.places(mount.robot, axes(POSITION))
        lead = (sample.time_ns - stack.times_ns[body]) / SECOND
        variance = stack.covariance[places, places].max() + (_PEER_SPEED * lead) ** 2
        return _radio_at(row, lead, mount), row[RADIO_BIAS + mount.place], variance

    def squared_height(self, height: float) -> list[float] | None:
        """What the ranges make of the square of the belief's height over level anchors.

        Returns it with the deviations of its white, slow and lasting errors. None if links are few,
        or the belief is too far off sideways.
        """
        anchors = self._roster.anchors.keys() & {far for _, far in self._links}
        if len(anchors) < _FEWEST_LINKS or self.level_squares > OUTLIER_SIGMAS**2:
            return None
        links = [own for (_, far), own in self._links.items() if far in anchors]
        jacobian = np.array([(*own.direction[:2], 0.5 / own.length) for own in links])
        table = np.array([(own.residual, own.variance, own.white, own.slow) for own in links]).T
        weighted = jacobian.T / table[1]
        gains = np.linalg.solve(weighted @ jacobian + np.diag([1.0, 1.0, 1e-6]), weighted)[2]
        # Each range is in two successive means.
        white, slow = np.sqrt([2.0, 1.0] * (table[2:] @ gains**2)).tolist()
        return [height**2 + float(gains @ table[0]), white, slow, _UNLEARNT * float(gains.sum())]

    def review(self, belief: Body, peers: Stack | None) -> None:
        """`peers` is the filter's state, if its other robots are to stand in for anchors."""
        oldest_ns, free = belief.time_ns - _OLDEST * SECOND, self._free
        self._links = {key: own for key, own in self._links.items() if own.time_ns > oldest_ns}
        self.metres = self.level_squares = 0.0
        self._peers = peers
        rows = [(*own.direction, own.residual, own.variance) for own in self._links.values()]
        if sum(row[3] * row[3] / row[4] for row in rows) <= len(rows) + _CHANCE:
            return
        table = np.array(rows)
        sigmas, ordered = (
            np.sqrt(table[:, 4]),
            sorted(row[3] for row in rows if row[4] < _USELESS**2),
        )
        # A long range may only be blocked. It counts as far as short ones, or most, bear it out.
        borne_out = max(-ordered[0], ordered[(len(ordered) - 1) // 4]) if ordered else 0.0
        residuals = np.minimum(table[:, 3], 1.5 * borne_out + sigmas) / sigmas
        jacobian = table[:, :free] / sigmas[:, None]
        gradient = jacobian.T @ residuals
        covariance = np.linalg.inv(jacobian.T @ jacobian + np.eye(free) / _WIDEST**2)
        apart = covariance @ gradient
        covariance += belief.covariance[:free, :free]
        squares = float(apart @ np.linalg.solve(covariance, apart))
        self.metres = math.hypot(*apart.tolist()) * max(1.0 - _CHANCE / max(squares, 1e-9), 0.0)
        if len({far for _, far in self._links}) < _FEWEST_LINKS:
            return
        if squares > _ASTRAY:
            self._astray_ns = belief.time_ns
        lag = _LAG * belief.row[VELOCITY : VELOCITY + 2]
        level = covariance[:2, :2] + np.outer(lag, lag)
        self.level_squares = float(apart[:2] @ np.linalg.solve(level, apart[:2]))
