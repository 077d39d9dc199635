"""State a log as a least-squares problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nls_ros.analysis.adjustment.layout import COSINE, SINE, Detail, Unknowns, radio_centre
from nls_ros.analysis.adjustment.ranges import Ranges, medians
from nls_ros.analysis.adjustment.solver import Problem, Rows, Sparse, stacked
from nls_ros.analysis.residuals import known_bias
from nls_ros.analysis.truth import true_places
from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.swarm.config import Robot
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_SIGMA, SECOND
from nls_ros.swarm.schema import MAX_COORDINATE

COARSE = Detail(step=1.0, degree=1, headings=False)
FINE = Detail(step=0.5, degree=2, headings=True)
_EXACT = 1e-3  # m; the deviation of what is stated to be exact
_UNSTATED_FIX_SIGMA = 0.5  # m
_LEAST_HEIGHT_SIGMA = 3.0  # m


class BiasPriors(NamedTuple):
    """Deviations about the swarm file's biases, in m."""

    radios: dict[str, float]
    common: float  # Of one more bias, which all radios share
    pairs: float
    scale: float = 0.0  # Of a range over its distance; see `with_scale`


@dataclass(frozen=True)
class SurveyNetwork:
    log: Log
    roster: Roster
    ranges: Ranges
    bias_priors: BiasPriors
    tracked: frozenset[str] = frozenset()  # The robots that are where their truth says
    initials: bool = True  # Whether the robots' `initial` positions count
    detail: Detail = FINE

    @cached_property
    def radios(self) -> list[str]:
        """The ids of the radios that have ranges."""
        return [self.roster.radio_ids[number] for number in np.unique(self.ranges.ends)]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        ids = self.roster.radio_ids
        return [(ids[one], ids[other]) for one, other in self.ranges.pairs()[0]]

    @cached_property
    def robots(self) -> list[Robot]:
        """The robots whose paths are to be estimated."""
        names = {self.roster.robot_of(radio) for radio in self.radios} - self.tracked
        return [robot for robot in self.log.swarm.robots if robot.name in names]

    @cached_property
    def layout(self) -> Unknowns:
        anchors = [name for name in self.roster.anchors if name in self.radios]
        extra = len(self.radios) + 1 + (len(self.pairs) if self.detail.headings else 0)
        extra += bool(self.bias_priors.scale)
        return Unknowns(anchors, self.robots, self.ranges.times, self.detail, extra)

    @cached_property
    def radio_biases(self) -> Sparse:
        """The matrix that gives each radio's bias, less the swarm file's value."""
        layout, count = self.layout, len(self.radios)
        return layout.pick(layout.extra[:count]) + layout.pick(layout.extra[[count] * count])

    @cached_property
    def pair_biases(self) -> Sparse:
        """The matrix that gives each pair's bias. A coarse network has none."""
        count = len(self.pairs) if self.detail.headings else 0
        return self.layout.pick(self.layout.extra[len(self.radios) + 1 :][:count])

    @cached_property
    def scale_error(self) -> Sparse:
        """The row that gives the share by which ranges are long. There is none without a prior."""
        return self.layout.pick(self.layout.extra[-1:][: bool(self.bias_priors.scale)])

    def with_scale(self, x: Floats) -> Problem:
        """The problem in which that share counts, of the distances at `x`."""
        problem = self.problem
        if not self.bias_priors.scale:
            return problem
        stretches = sparse.csr_matrix(problem.lengths(x)[:, None]) @ self.scale_error
        return replace(problem, biases=problem.biases + stretches)

    @cached_property
    def reach(self) -> float:
        """A typical range, in m."""
        return float(np.median(self.ranges.distances))

    @cached_property
    def problem(self) -> Problem:
        layout, ranges = self.layout, self.ranges
        (near, near_offsets), (far, far_offsets) = map(self._places, ranges.ends.T)
        among = np.unique(ranges.ends, return_inverse=True)[1].reshape(-1, 2)
        biases = self.radio_biases[among[:, 0]] + self.radio_biases[among[:, 1]]
        pair_of = ranges.pairs()[1]
        if self.pair_biases.shape[0]:
            biases += self.pair_biases[pair_of]
        stated = [known_bias(self.roster, *pair) for pair in self.pairs]
        groups = {
            "places": list(self._stated_places()),
            "motion": [self._motion(robot) for robot in self.robots if robot.motion != "static"],
            "headings": list(self._headings()),
            "level": self._level(),
        }
        return Problem(
            (near - far).tocsr(),
            near_offsets - far_offsets,
            biases,
            ranges.distances - np.array(stated)[pair_of],
            ranges.sigmas,
            stacked(list(self._readings()), layout.size),
            {name: stacked(rows, layout.size) for name, rows in groups.items()} | self._biases(),
            layout.banded,
        )

    @cached_property
    def places(self) -> Rows:
        """The rows that tie the network to the world frame."""
        return stacked([self.problem.priors["places"], self.problem.readings], self.layout.size)

    @cached_property
    def pins(self) -> tuple[Integers, Floats]:
        """The points whose places are roughly known: their x columns, and those places."""
        layout = self.layout
        anchors = list(filter(self.roster.has_place, layout.anchors))
        pinned = [layout.anchors[name] for name in anchors]
        known = [self.roster.anchors[name].position for name in anchors]
        for robot in self.robots:
            columns = layout.robots[robot.name]
            times, fixes = self._thinned(robot, "fix")
            steps = layout.times.searchsorted(times).clip(max=len(columns) - 1)
            pinned += columns[steps].tolist()
            known += fixes[:, :3].tolist()
            if self.initials and robot.initial.position is not None:
                pinned.append(columns[0])
                known.append(robot.initial.position)
        return np.array(pinned, np.int64), np.array(known).reshape(-1, 3)

    def _places(self, numbers: Integers) -> tuple[Sparse, Floats]:
        """One end of every range, as a linear function of the unknowns and a constant."""
        layout, count = self.layout, len(numbers)
        offsets, blocks, order = np.zeros((count, 3)), [], []
        for number in np.unique(numbers):
            rows, radio = np.flatnonzero(numbers == number), self.roster.radio_ids[number]
            times, (name, _, offset_body) = self.ranges.times[rows], self.roster.mounts[radio]
            if name is None:
                columns = np.full(len(rows), layout.anchors[radio])
                axes = [layout.pick(columns + axis) for axis in range(3)]
            elif name in self.tracked:
                still = self.roster.robots[name].motion == "static"
                offsets[rows] = true_places(self.log.truth[name], times, offset_body, still)
                axes = [sparse.csr_matrix((len(rows), layout.size))] * 3
            else:
                forward, left, up = offset_body - radio_centre(self.roster.robots[name])
                axes = [layout.path(name, times, axis) for axis in range(3)]
                if name in layout.turning:
                    cosine, sine = layout.path(name, times, COSINE), layout.path(name, times, SINE)
                    axes[0] += forward * cosine - left * sine
                    axes[1] += forward * sine + left * cosine
                    offsets[rows, 2] = up
            blocks += axes
            order += [rows + axis * count for axis in range(3)]
        return sparse.vstack(blocks, "csr")[np.concatenate(order).argsort()], offsets

    def _stated_places(self) -> Iterator[Rows]:
        layout, flat = self.layout, self.log.swarm.dimensions == 2
        for name, column in layout.anchors.items():
            anchor = self.roster.anchors[name]
            if anchor.position is not None:
                sigmas = np.array([1.0, 1.0, not flat]) * anchor.position_sigma
                yield _rows(layout.pick(column + np.arange(3)), anchor.position, sigmas)
        for robot in self.robots:
            start = robot.initial.position
            if flat:
                z = (start[2] if start else 0.0) + radio_centre(robot)[2]
                yield _rows(layout.pick(layout.robots[robot.name] + 2), z, 0.0)
            if start is not None and self.initials:
                # The log may begin before its first range, and the robot move meanwhile.
                moved = self.ranges.times.min() * (robot.motion != "static")
                sigma = np.hypot(robot.initial.position_sigma, moved * (robot.typical_speed or 1.0))
                yield self._fixed(robot, np.zeros(1), np.array([start]), np.array([sigma]))

    def _readings(self) -> Iterator[Rows]:
        for robot in self.robots:
            times, fixes = self._thinned(robot, "fix")
            if len(times):
                sigmas = np.where(fixes[:, 3] > 0.0, fixes[:, 3], _UNSTATED_FIX_SIGMA)
                yield self._fixed(robot, times, fixes[:, :3], sigmas)
            times, heights = self._thinned(robot, "height")
            if len(times) and self.log.swarm.dimensions == 3:
                # Inflate the noise, since readings within the bias's time constant share it.
                lasting = max(2.0 * robot.height.bias_time / self.detail.step, 1.0)
                sigma = np.sqrt(robot.height.sigma**2 + lasting * robot.height.bias_sigma**2)
                z = heights[:, 0] + radio_centre(robot)[2]
                yield _rows(self.layout.path(robot.name, times, 2), z, sigma)

    def _fixed(self, robot: Robot, times: Floats, positions: Floats, sigmas: Floats) -> Rows:
        """Rows for position fixes of the body's origin, widened for its unknown heading."""
        centre = radio_centre(robot)
        loose = np.hypot(sigmas, np.hypot(*centre[:2]) / np.sqrt(2))
        raised = positions.T + np.array([[0], [0], centre[2:]])
        axes = zip(raised, (loose, loose, sigmas), strict=True)
        parts = [_rows(self.layout.path(robot.name, times, i), *own) for i, own in enumerate(axes)]
        return stacked(parts[: self.log.swarm.dimensions], self.layout.size)

    def _thinned(self, robot: Robot, kind: str) -> tuple[Floats, Floats]:
        """A sensor's valid readings, one per spline step, within the ranges' time span."""
        if (series := self.log.sensors.get(robot.name, {}).get(kind)) is None:
            return np.empty(0), np.empty((0, 4))
        times, values = series.times_ns / SECOND, series.values
        good = (np.abs(values) < MAX_COORDINATE).all(axis=1)
        good &= (self.ranges.times.min() <= times) & (times <= self.ranges.times.max())
        if kind == "fix":
            good &= (values[:, 3] >= 0.0) & (values[:, 3] < MAX_SIGMA)
        times, values = times[good], values[good]
        if not len(times):
            return times, values
        rows = medians((times // self.detail.step).astype(np.int64)[:, None], times)
        return times[rows], values[rows]

    def _motion(self, robot: Robot) -> Rows:
        columns, step = self.layout.robots[robot.name][:, None] + np.arange(3), self.detail.step
        changes = self.layout.pick(columns[1:]) - self.layout.pick(columns[:-1])
        if robot.motion == "brownian":
            return _rows(changes, 0.0, robot.diffusion * step**0.5)
        return _rows(changes[3:] - changes[:-3], 0.0, robot.acceleration_noise * step**1.5)

    def _headings(self) -> Iterator[Rows]:
        layout = self.layout
        for robot in (robot for robot in self.robots if robot.name in layout.turning):
            columns = layout.robots[robot.name][:, None] + np.array([COSINE, SINE])
            yield _rows(layout.pick(columns), 0.0, np.sqrt(len(columns) / 2))
            turns = layout.pick(columns[1:]) - layout.pick(columns[:-1])
            yield _rows(turns, 0.0, robot.yaw_diffusion * self.detail.step**0.5)

    def _level(self) -> list[Rows]:
        """A weak prior that anchors' heights are alike, which coplanar anchors need."""
        anchors = self.layout.anchors
        unknown = [self.roster.anchors[name].position is None for name in anchors]
        if not any(unknown):
            return []
        heights = self.layout.pick(np.array(list(anchors.values())) + 2)
        above_mean = sparse.csr_matrix((np.eye(len(anchors)) - 1.0 / len(anchors))[unknown])
        flat = self.log.swarm.dimensions == 2 and not self.robots
        sigma = 0.0 if flat else max(_LEAST_HEIGHT_SIGMA, self.reach / 2)
        return [_rows(above_mean @ heights, 0.0, sigma)]

    def _biases(self) -> dict[str, Rows]:
        priors, pick, count = self.bias_priors, self.layout.pick, len(self.radios)
        sigmas = [priors.radios[name] for name in self.radios]
        return {
            "radios": _rows(pick(self.layout.extra[:count]), 0.0, sigmas),
            "common": _rows(pick(self.layout.extra[count]), 0.0, priors.common),
            "pairs": _rows(self.pair_biases, 0.0, priors.pairs),
            "scale": _rows(self.scale_error, 0.0, priors.scale),
        }


def _rows(matrix: Sparse, values: object, sigmas: object) -> Rows:
    weights = np.ones(matrix.shape[0]) / np.asarray(sigmas, float).clip(_EXACT)
    if not len(weights):
        return Rows(matrix, weights)
    return Rows((sparse.diags(weights) @ matrix).tocsr(), weights * np.asarray(values, float))
