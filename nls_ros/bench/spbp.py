"""The SPBP update beside FilterPy's unscented Kalman filter."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from nls_ros.bench.timing import Comparison, race
from nls_ros.estimators.local_filters.gaussian import as_peers
from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.maths.arrays import Floats
from nls_ros.sensors.range.geometry import link_end
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, ORIENTATION, STATES, axes, blank_row
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Mount

_OWN_STATES = 15
_SIGMA = 0.1  # m


class Problem:
    """A 15-state inertial robot has one range to each neighbour, whose belief is a position."""

    def __init__(self, neighbours: int = 6, seed: int = 0) -> None:
        random = np.random.default_rng(seed)

        def belief(states: int) -> Body:
            row, covariance = blank_row(), np.zeros((STATES, STATES))
            row[:3] = random.uniform(-10.0, 10.0, 3)
            root = random.normal(0.0, 0.3 / states**0.5, (states, 2 * states))
            covariance[:states, :states] = root @ root.T
            return Body(0, row, covariance)

        own, peers = belief(_OWN_STATES), [belief(3) for _ in range(neighbours)]
        self._stack = Stack.empty()
        self._stack.add("robot", own, list(range(_OWN_STATES)))
        self._peer_rows, self._peer_covariances = as_peers(peers)
        self._mean = np.concatenate([own.row[:_OWN_STATES], self._peer_rows[:, :3].ravel()])
        self._covariance = block_diag(self._stack.covariance, *self._peer_covariances[:, :3, :3])
        self._ranges = _distances(self._mean) + random.normal(0.0, _SIGMA, neighbours)
        centre = Mount(None, 0, (0.0, 0.0, 0.0))
        self._links = np.array(
            [
                (*link_end(0, centre), *link_end(peer, centre), distance, _SIGMA**2)
                for peer, distance in enumerate(self._ranges, -neighbours)
            ]
        )
        # These are Julier's points with κ = 3 - L, and covariances about the central point.
        size = len(self._mean)
        points = MerweScaledSigmaPoints(size, alpha=1.0, beta=1.0, kappa=3.0 - size)
        self._filter = UnscentedKalmanFilter(size, neighbours, 1.0, _distances, None, points)
        self._filter.R = _SIGMA**2 * np.eye(neighbours)

    def ours(self) -> tuple[Floats, Floats]:
        rows, covariance = self._stack.rows.copy(), self._stack.covariance.copy()
        index, peers, theirs = self._stack.index, self._peer_rows, self._peer_covariances
        sigma_update(rows, index, covariance, peers, theirs, self._links, False, False)
        return rows, covariance

    def theirs(self) -> tuple[Floats, Floats]:
        ukf = self._filter
        ukf.x, ukf.P = self._mean.copy(), self._covariance.copy()
        ukf.sigmas_f = ukf.points_fn.sigma_points(ukf.x, ukf.P)
        ukf.update(self._ranges)
        return ukf.x, ukf.P

    def difference(self) -> float:
        """The largest, over the robot's updated mean and covariance."""
        (rows, covariance), (mean, augmented) = self.ours(), self.theirs()
        own = rows[0, :_OWN_STATES].copy()
        own[axes(ATTITUDE)] = Rotation.from_quat(rows[0, axes(ORIENTATION, 4)]).as_rotvec()
        in_mean = np.abs(own - mean[:_OWN_STATES]).max()
        return float(max(in_mean, np.abs(covariance - augmented[:_OWN_STATES, :_OWN_STATES]).max()))


def _distances(augmented: Floats) -> Floats:
    apart = augmented[_OWN_STATES:].reshape(-1, 3) - augmented[:3]
    return np.sqrt((apart * apart).sum(axis=1))


def compare_spbp() -> Comparison:
    problem = Problem()
    return Comparison(*race(problem.ours, problem.theirs), problem.difference())
