"""What the `markers` node remembers of a swarm. This needs no ROS."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nls_ros.analysis.residuals import is_link, known_bias, radio_position
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_SIGMA, SECOND, Range
from nls_ros.swarm.schema import MAX_COORDINATE
from nls_ros.swarm.stamps import Stamped

SILENT = "silent"  # In place of the state of a robot whose status has stopped coming
_SILENCE_S = 3.0
_LINK_NS, _REJECTED_NS = SECOND // 2, SECOND  # For how long a range is shown
_USABLE_STAMP_NS = 10 * SECOND  # From the robot's own time, as for the localizer
_MOST_POSES, _MOST_WAITING = 50, 200


class Fixed(NamedTuple):
    """A pose at a time."""

    time_ns: int
    pose: tuple[float, ...]  # x, y, z, qx, qy, qz, qw
    covariance: Floats  # Of the position

    @property
    def is_sane(self) -> bool:
        return (
            math.hypot(*self.pose[:3]) < 2 * MAX_COORDINATE
            and 0.9 < math.hypot(*self.pose[3:]) < 1.1
            and bool(np.abs(self.covariance).max() < MAX_SIGMA**2)
        )


class DrawnLink(NamedTuple):
    near: Floats
    far: Floats
    rejected: bool


@dataclass
class Figure:
    """One robot."""

    reader: StampReader
    poses: deque[Fixed] = field(default_factory=lambda: deque(maxlen=_MOST_POSES))
    truth: Fixed | None = None
    bound: float | None = None  # m
    waiting: deque[Range] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))
    # By the two radios and whether it was rejected: this robot's time until which it is shown
    links: dict[tuple[str, str, bool], int] = field(default_factory=dict)
    said: str = SILENT
    said_s: float = -math.inf

    def state(self, now_s: float) -> str:
        return self.said if now_s - self.said_s < _SILENCE_S else SILENT

    def pose_near(self, time_ns: int) -> Fixed:
        if abs(time_ns - self.poses[-1].time_ns) > _USABLE_STAMP_NS:
            return self.poses[-1]
        return min(self.poses, key=lambda own: abs(own.time_ns - time_ns))


class Scene:
    """Times in nanoseconds are the robots' own. Those in seconds are the viewer's."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.figures = {name: Figure(StampReader(roster, Counter())) for name in roster.robots}

    def note_pose(self, robot: str, fixed: Fixed) -> None:
        figure = self.figures[robot]
        if fixed.is_sane:
            if figure.poses and fixed.time_ns < figure.poses[-1].time_ns:  # As when a bag loops
                figure.poses.clear()
                figure.links.clear()
            figure.poses.append(fixed)

    def note_truth(self, robot: str, fixed: Fixed) -> None:
        if fixed.is_sane:
            self.figures[robot].truth = fixed

    def note_bound(self, robot: str, bound: float) -> None:
        self.figures[robot].bound = bound if 0.0 < bound < MAX_SIGMA else None

    def note_state(self, robot: str, state: str, now_s: float) -> None:
        self.figures[robot].said, self.figures[robot].said_s = state, now_s

    def note_range(self, robot: str, sample: Range) -> None:
        if is_link(self.roster, sample):
            self.figures[robot].waiting.append(sample)

    def note_stamps(self, robot: str, sample: Stamped) -> None:
        for part in self.figures[robot].reader.read(sample):
            if isinstance(part, Range):
                self.note_range(robot, part)

    def links(self, now_s: float) -> list[DrawnLink]:
        """The recent ranges of the robots that are not silent, between their radios' places now."""
        shown: dict[tuple[str, ...], bool] = {}
        for figure in self.figures.values():
            if figure.poses and figure.state(now_s) != SILENT:
                self._judge_waiting(figure)
                for one, other, rejected in figure.links:
                    shown[one, other] = rejected or shown.get((one, other), False)
        places = {radio: self._place(radio, None)[0] for radio in set().union(*shown)}
        return [DrawnLink(places[one], places[other], bad) for (one, other), bad in shown.items()]

    def _judge_waiting(self, figure: Figure) -> None:
        now_ns = figure.poses[-1].time_ns
        while figure.waiting:
            sample = figure.waiting.popleft()
            one, other = sorted((sample.from_id, sample.to_id))
            if all(self.figures[r].poses for r in map(self.roster.robot_of, (one, other)) if r):
                rejected = self._is_outlier(sample)
                shown_ns = _REJECTED_NS if rejected else _LINK_NS
                figure.links[one, other, rejected] = now_ns + shown_ns
        figure.links = {key: end_ns for key, end_ns in figure.links.items() if end_ns > now_ns}

    def _is_outlier(self, sample: Range) -> bool:
        """The localizer's own rule, on the published poses and the swarm file's biases."""
        roster, ends = self.roster, (sample.from_id, sample.to_id)
        near, near_covariance = self._place(sample.from_id, sample.time_ns)
        far, far_covariance = self._place(sample.to_id, sample.time_ns)
        distance, swarm = math.dist(near, far), roster.swarm
        along = (near - far) / max(distance, 1e-9)
        variance = (sample.sigma if 0 < sample.sigma < MAX_SIGMA else swarm.ranging.sigma) ** 2
        variance += sum(swarm.bias_sigma(roster.radios[radio]) ** 2 for radio in ends)
        of_places = float(along @ (near_covariance + far_covariance) @ along)
        variance += swarm.ranging.pair_variance + of_places
        residual = sample.distance - distance - known_bias(roster, *ends)
        return bool(residual**2 > OUTLIER_SIGMAS**2 * variance)

    def _place(self, radio: str, time_ns: int | None) -> tuple[Floats, Floats]:
        """A radio's position and its covariance, at a time or at the latest."""
        robot = self.roster.robot_of(radio)
        if robot is None:
            anchor = self.roster.anchors[radio]
            return np.array(anchor.position), anchor.position_sigma**2 * np.eye(3)
        figure = self.figures[robot]
        fixed = figure.poses[-1] if time_ns is None else figure.pose_near(time_ns)
        return radio_position(self.roster, radio, fixed.pose), fixed.covariance
