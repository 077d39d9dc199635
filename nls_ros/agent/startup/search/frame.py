"""The frame that a swarm gives itself when nothing else does.

Take its robots in order of name, at one instant. The first is the origin, and the second lies along
+x. If any robot has an IMU or odometry, z is up and that is all. Otherwise nothing tells up or left
from right, so the third has y > 0 and z = 0, and the fourth z > 0. Any heights give z instead.
"""

from collections.abc import Sequence

import numpy as np

from nls_ros.agent.startup.search.evidence import Evidence, Series
from nls_ros.agent.startup.search.tracks import Track
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.roster import Roster

_PIN_SIGMA = 0.02  # m


def has_no_frame(roster: Roster) -> bool:
    """Whether the swarm file ties nothing to the world."""
    robots = roster.robots.values()
    return not any(map(roster.has_place, roster.anchors)) and not any(
        robot.initial.position is not None or robot.mobile_anchor for robot in robots
    )


class OwnFrame:
    """Holds a group's paths in the swarm's own frame. `tracks` are in order of name."""

    def __init__(self, tracks: Sequence[Track], evidence: Evidence) -> None:
        models = [track.history.model for track in tracks]
        self._names = [track.name for track in tracks]
        self._knot = min(track.last for track in tracks[:4])
        self._handed = any(model.batch is not None for model in models)
        self._has_z = models[0].dimensions == 2 or bool(evidence.coordinates)
        self._level = self._handed or self._has_z

    def pins(self) -> list[Series]:
        """Readings that hold the frame in place."""
        held = [(0, 0), (0, 1), (1, 1)]
        held += [] if self._has_z else [(0, 2)]
        held += [] if self._level else [(1, 2), (2, 2)]
        reading = np.array([[self._knot, 0.0, _PIN_SIGMA**2]])
        names = self._names
        return [Series(names[i], "", axis, 0.0, reading) for i, axis in held if i < len(names)]

    def align(self, paths: Floats) -> Floats:
        """Move all paths as one, so that they obey the rule."""
        paths = paths - paths[0, self._knot] * (1.0, 1.0, not self._has_z)
        size = 2 if self._level else 3
        others = np.vstack([paths[1 : size + 1, self._knot, :size], np.eye(size)])[:size]
        directions, lengths = np.linalg.qr(others.T)
        directions *= np.where(lengths.diagonal() < 0.0, -1.0, 1.0)
        if self._handed:
            directions[:, 1] *= np.linalg.det(directions)
        paths[:, :, :size] = paths[:, :, :size] @ directions
        return paths
