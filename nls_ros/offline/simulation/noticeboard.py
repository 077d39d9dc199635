"""Carry adverts to the robots in reach, in one batch at each robot's turn."""

import numpy as np
from scipy.spatial import cKDTree

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.operation.candidates import Adverts, advert_row
from nls_ros.swarm.messages import Advert
from nls_ros.swarm.roster import Roster


class Noticeboard:
    """All hearers keep only the latest advert, so on a perfect link one copy serves."""

    def __init__(self, roster: Roster, reach: float) -> None:
        self._numbers = roster.robot_numbers
        self._names, self._reach = roster.robot_names, reach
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
        return self.all.among(self._near[self._numbers[robot]])

    def in_reach(self, robot: str) -> list[str]:
        return [self._names[number] for number in self._near[self._numbers[robot]].tolist()]
