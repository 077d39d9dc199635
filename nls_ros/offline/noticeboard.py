"""Carry adverts to the robots in reach, in one batch at each robot's turn."""

import numpy as np
from scipy.spatial import cKDTree

from nls_ros.maths.arrays import Floats
from nls_ros.operation.candidates import Adverts, advert_row
from nls_ros.swarm.messages import Advert
from nls_ros.swarm.roster import Roster


class Noticeboard:
    """Each advert has a hundred hearers, who all keep only the latest. So one copy serves."""

    def __init__(self, roster: Roster, reach: float, loss: float, seed: int) -> None:
        self._numbers = roster.robot_numbers
        self._reach, self._loss = reach, loss
        self._random = np.random.default_rng([seed, 1])
        self._tree = cKDTree(np.empty((0, 3)))
        self.all = Adverts.blank(np.arange(len(roster.robots)))

    def move(self, places: Floats) -> None:
        """Say where the robots' radios are, in the roster's order."""
        self._tree = cKDTree(places)

    def post(self, advert: Advert) -> None:
        number = self._numbers[advert.envelope.origin]
        self.all.times_ns[number] = advert.envelope.time_ns
        self.all.values[number] = advert_row(advert)

    def heard_by(self, robot: str) -> Adverts:
        number = self._numbers[robot]
        near = self._tree.query_ball_point(
            self._tree.data[number], self._reach, return_sorted=False
        )
        near.remove(number)
        rows = np.array(near, np.int64)
        return self.all.among(
            rows[self._random.random(len(rows)) >= self._loss] if self._loss else rows
        )
