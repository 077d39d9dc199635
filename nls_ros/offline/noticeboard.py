"""Carry adverts to the robots in reach, in one batch at each robot's turn."""

import numpy as np
from scipy.spatial import cKDTree

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.operation.candidates import Adverts, advert_row
from nls_ros.swarm.messages import Advert
from nls_ros.swarm.roster import Roster


class Noticeboard:
    """Each advert has a hundred hearers, who all keep only the latest. So one copy serves."""

    def __init__(self, roster: Roster, reach: float, loss: float, seed: int) -> None:
        self._numbers = roster.robot_numbers
        self._reach, self._loss = reach, loss
        self._random = np.random.default_rng([seed, 1])
        self._near: list[Integers] = []  # By robot
        self.all = Adverts.blank(np.arange(len(roster.robots)))

    def move(self, places: Floats) -> None:
        """Say where the robots' radios are, in the roster's order."""
        pairs = cKDTree(places).query_pairs(self._reach, output_type="ndarray")
        hearers, senders = np.vstack([pairs, pairs[:, ::-1]]).T
        ends = np.bincount(hearers, minlength=len(places)).cumsum()
        order = hearers.astype(np.uint16).argsort(kind="stable")  # A radix sort
        self._near = np.split(senders[order].astype(np.int64), ends[:-1])

    def post(self, advert: Advert) -> None:
        number = self._numbers[advert.envelope.origin]
        self.all.times_ns[number] = advert.envelope.time_ns
        self.all.values[number] = advert_row(advert)

    def heard_by(self, robot: str) -> Adverts:
        rows = self._near[self._numbers[robot]]
        return self.all.among(
            rows[self._random.random(len(rows)) >= self._loss] if self._loss else rows
        )
