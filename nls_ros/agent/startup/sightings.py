"""A position and a heading from bearings to anchors alone, with no prior."""

import math

import numpy as np

from nls_ros.agent.startup.descent import descend
from nls_ros.agent.startup.multilateration import GROSS, huber_weights
from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.rotations import level, to_matrix
from nls_ros.swarm.config import Robot
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose

_MOST_ANCHORS, _STARTS, _ITERATIONS = 32, 12, 20
_RIVAL_COST, _APART = 8.0, 16.0  # Half a χ², within which a fit is not ruled out; squared sigmas
_TILT_SIGMA = 0.05  # rad
_NEAREST = 0.1  # m
_WIDEST_YAW = 0.4  # rad


class Sightings:
    """Keeps the latest bearing to each anchor."""

    def __init__(self, roster: Roster, robot: Robot) -> None:
        self._roster, self._robot = roster, robot
        self.latest: dict[str, Bearing] = {}

    def note(self, sample: Bearing) -> None:
        if sample.to_id in self._roster.placed_anchors:
            self.latest.pop(sample.to_id, None)
            self.latest[sample.to_id] = sample
            if len(self.latest) > _MOST_ANCHORS:
                del self.latest[next(iter(self.latest))]

    def fit(
        self, now_ns: int, speed: float, height: tuple[float, float] | None, up_body: Vector
    ) -> InitialPose | None:
        """The pose, if the bearings settle on one and have an angle to spare.

        `height` is z with its sigma. With a `speed`, older bearings count for less.
        """
        samples = list(self.latest.values())
        upward = np.array([bool(own.elevation) for own in samples])
        if len(samples) < 3 or not (height or upward.any()):
            return None
        places = np.array([self._roster.placed_anchors[own.to_id][1] for own in samples])
        angles, arms = self._levelled(samples, up_body)
        ages = np.array([max(now_ns - own.time_ns, 0) / SECOND for own in samples])
        noises = np.array([own.sigma**2 + self._robot.bearing.bias_sigma**2 for own in samples])
        noises = noises[:, None] + (0.0, _TILT_SIGMA**2)
        noises[:, 0] += self._robot.yaw_diffusion**2 * ages * (speed > 0.0)
        noises[~upward, 1] = np.inf
        surveyed = [self._roster.anchors[own.to_id].position_sigma for own in samples]
        strays = (speed * ages) ** 2 + np.square(surveyed)
        poses, misses, informations = _descend(places, angles, arms, noises, strays, height)
        costs = np.where(misses < 2.0, misses**2 / 2.0, 2.0 * misses - 2.0).sum(axis=1)
        best = int(np.nan_to_num(costs, nan=np.inf).argmin())
        apart = poses[costs < costs[best] + _RIVAL_COST] - poses[best]
        apart[:, 3] = np.angle(np.exp(1j * apart[:, 3]))
        wrong = int((misses[best] > GROSS).sum())
        spare = len(samples) + upward.sum() + bool(height) - 4 - 3 * wrong
        if spare < 1 or not np.isfinite(costs[best]):
            return None
        # Doubled, because the filter will meet the same errors again as if they were new.
        covariance = 2.0 * np.linalg.inv(informations[best])
        is_rivalled = ((apart @ informations[best] * apart).sum(axis=1) > _APART).any()
        if is_rivalled or not 0.0 < covariance[3, 3] < _WIDEST_YAW**2:
            return None
        x, y, z, yaw = poses[best].tolist()
        heading = math.remainder(yaw, math.tau), math.sqrt(covariance[3, 3])
        return InitialPose(now_ns, (x, y, z), covariance[:3, :3], *heading)

    def _levelled(self, samples: list[Bearing], up_body: Vector) -> tuple[Floats, Floats]:
        """The angles and the radios' offsets, in the frame that the body would have if level."""
        azimuths, elevations = np.array([(own.azimuth, own.elevation) for own in samples]).T
        flat, turn = np.cos(elevations), np.array(to_matrix(level(up_body)))
        x, y, z = turn @ (flat * np.cos(azimuths), flat * np.sin(azimuths), np.sin(elevations))
        arms = np.array([self._roster.mounts[own.from_id].offset_body for own in samples])
        return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), arms @ turn.T


def _starts(places: Floats, azimuths: Floats) -> Floats:
    """For headings all around: x, y, z and yaw where the lines of sight come nearest to meeting."""
    yaws = np.arange(_STARTS) * math.tau / _STARTS
    normals = np.stack([-np.sin(azimuths + yaws[:, None]), np.cos(azimuths + yaws[:, None])], -1)
    centre = places.mean(axis=0)
    offsets = (normals * (places - centre)[:, :2]).sum(axis=-1, keepdims=True)
    across = np.swapaxes(normals, 1, 2)
    meetings = np.linalg.solve(across @ normals + 1e-6 * np.eye(2), across @ offsets)[..., 0]
    return np.column_stack([meetings + centre[:2], np.full(_STARTS, centre[2]), yaws])


def _descend(
    places: Floats,
    angles: Floats,
    arms: Floats,
    noises: Floats,
    strays: Floats,
    height: tuple[float, float] | None,
) -> tuple[Floats, Floats, Floats]:
    """Robust Gauss-Newton from each start: poses, absolute residuals in sigmas, and information.

    `noises` are the angles' variances, and `strays` those of the places as seen from the robot.
    """
    poses, longest = _starts(places, angles[:, 0]), float(np.ptp(places, axis=0).max()) + 1.0
    if height is not None:
        poses[:, 2] = height[0]
    best = 0
    for _ in range(_ITERATIONS):
        turned = (arms[:, 0] + 1j * arms[:, 1]) * np.exp(1j * poses[:, 3:])
        x, y, z = np.moveaxis(places - poses[:, None, :3], -1, 0)
        x, y, z = x - turned.real, y - turned.imag, z - arms[:, 2]
        flat = np.hypot(x, y).clip(_NEAREST)
        square = flat**2 + z**2
        predicted = np.stack([np.arctan2(y, x) - poses[:, 3:], np.arctan2(z, flat)], -1)
        of_azimuth = y / flat**2, -x / flat**2, 0.0 * x, 0.0 * x - 1.0
        of_elevation = x * z / flat / square, y * z / flat / square, -flat / square, 0.0 * x
        # All fits get the weights of the best, or one would gain by lying near an anchor.
        sigmas = np.sqrt(noises + (strays / square[best])[:, None])
        jacobian = np.stack([np.stack(of_azimuth, -1), np.stack(of_elevation, -1)], 2)
        jacobian = (jacobian / sigmas[..., None]).reshape(_STARTS, -1, 4)
        misses = (np.angle(np.exp(1j * (angles - predicted))) / sigmas).reshape(_STARTS, -1)
        best = int(np.abs(misses).sum(axis=1).argmin())
        weighted = np.swapaxes(huber_weights(misses)[..., None] * jacobian, 1, 2)
        information, gradient = weighted @ jacobian + 1e-6 * np.eye(4), weighted @ misses[..., None]
        descend(poses, information, gradient, height, longest)
        longest *= 0.8
    return poses, np.abs(misses), information
