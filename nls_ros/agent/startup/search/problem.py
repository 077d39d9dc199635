"""The least-squares problem of one group in one window.

A robot's path is an origin, plus its track turned by a heading, plus the track's components. The
heading enters as a cosine and a sine, so every path is linear in the unknowns. While those two are
*loose*, and not held to the unit circle, the heading has no false minimum.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from nls_ros.agent.startup.search import window_fit
from nls_ros.agent.startup.search.evidence import Evidence, Series
from nls_ros.agent.startup.search.frame import OwnFrame
from nls_ros.agent.startup.search.tracks import Track
from nls_ros.agent.startup.search.window_fit import AXIS, END, FAR, FIRST, NEAR, NO_AXIS
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.roster import Roster

Result = TypeVar("Result")
# A computation that can be paused. It yields what it has just spent, in millions of operations.
Work = Generator[float, None, Result]

TURN, BIASES = 3, 5  # A robot's unknowns are its origin, these, and then its components.
_ORIGIN_SIGMA = 100.0  # m, about where it is at each step; it only keeps the matrix regular
_CIRCLE_SIGMA = 0.05
_TURN_INFORMATION = 0.3  # That of an angle which may be anything
_PATH_SIGMA = 0.1  # m, with which a guessed path is followed
_LEAST_OWN = 0.05  # A radio's own bias, over its half of the shared one, for a regular prior
_CONVERGED = 0.1  # Of the cost
_OVERHEAD = 2.0  # Of an iteration, in millions of operations
_ANTENNA = " antenna of "  # No radio's id begins with a space.


class PathFit(NamedTuple):
    unknowns: Floats
    cost: float  # Half a χ², for inliers
    information: Floats
    gradient: Floats  # Of the log-likelihood, and so downhill in the cost
    misfits: Floats  # In sigmas; positive for a range that is too long


class Problem:
    """The fit of a group's paths. Its bodies are the robots of `tracks`, and then the anchors."""

    def __init__(
        self, roster: Roster, tracks: Sequence[Track], evidence: Evidence, frame: OwnFrame | None
    ) -> None:
        self.tracks, self.evidence, self.frame = tracks, evidence, frame
        self.dimensions, self.knots = roster.swarm.dimensions, len(tracks[0].path)
        used = sorted({series.far for series in evidence.ranges} & roster.anchors.keys())
        self.anchors = np.array([roster.anchors[name].position for name in used]).reshape(-1, 3)
        self._lay_out_ends(roster, used)
        pins = frame.pins() if frame else []
        self._lay_out_links(evidence.ranges + evidence.coordinates + pins)
        firsts = np.array([block.start for block in self.blocks])
        self.turns = firsts[:, None] + (TURN, TURN + 1)
        self._origins = (firsts[:, None] + np.arange(3)).ravel()
        self._prior = np.ones(self.size)
        self._prior[self._origins] = self._prior[self.turns] = 0.0
        self._reach = np.zeros(self.size)  # The mean square of how far each unknown moves a path
        for robot, block in enumerate(self.blocks):
            self._reach[block] = (self.centre(robot)[1] ** 2).sum(axis=1).mean(axis=0)
        width = 2 * self._jacobians.shape[2]
        self.effort = _OVERHEAD + (len(self.variances) * width**2 + self.size**3 / 6) / 1e6

    @property
    def is_precise(self) -> bool:
        """Whether the group makes its own frame, from tracks that all are precise."""
        return self.frame is not None and all(track.is_precise for track in self.tracks)

    def centre(self, robot: int) -> tuple[Floats, Floats]:
        """A robot's path is the first of these, plus the second times its unknowns."""
        width = self._spans[robot, 1]
        jacobian = self._jacobians[robot].reshape(self.knots + 1, 4, -1)
        return self._bases[robot].reshape(-1, 4)[:-1, :3], jacobian[:-1, :3, :width]

    def paths(self, unknowns: Floats) -> Floats:
        """The positions that some unknowns give, by robot, knot and axis."""
        centres = map(self.centre, range(len(self.tracks)))
        return np.array(
            [a + b @ unknowns[own] for (a, b), own in zip(centres, self.blocks, strict=True)]
        )

    def strains(self, unknowns: Floats) -> Floats:
        """The unknowns, with the offset that all radios share taken out of their biases."""
        alike = self._alike
        return np.asarray(unknowns - alike * (alike @ unknowns) / (1.0 + alike @ alike))

    def following(self, paths: Floats) -> Floats:
        """The unknowns that come closest to these paths, in which NaN means not known."""
        unknowns = np.zeros(self.size)
        for robot, (track, block) in enumerate(zip(self.tracks, self.blocks, strict=True)):
            base, jacobian = self.centre(robot)
            xs = paths[robot, track.first : track.last + 1, 0]
            known = track.first + np.flatnonzero(np.isfinite(xs))
            design = jacobian[known].reshape(-1, jacobian.shape[2]) / _PATH_SIGMA
            wanted = (paths[robot] - base)[known].ravel() / _PATH_SIGMA
            prior = np.diag(np.where(np.arange(jacobian.shape[2]) < TURN, 1e-9, 1.0))
            unknowns[block] = np.linalg.solve(design.T @ design + prior, design.T @ wanted)
        return unknowns

    def evaluate(self, unknowns: Floats, *, loose: bool, blur: Floats | float = 0.0) -> PathFit:
        """Linearize the problem. `blur` is a variance to add to the readings'."""
        ends = self._bases, self._jacobians, self._spans
        links, variances = (self._links, self._common_variances), self.variances + blur
        cost, information, gradient, misfits = window_fit.normal_equations(
            unknowns, *ends, *links, self.readings, variances
        )
        prior = self._prior.copy()
        prior[self.turns] = loose
        cost += 0.5 * float(prior @ unknowns**2)
        gradient -= prior * unknowns
        alike = self._alike / math.sqrt(1.0 + self._alike @ self._alike)
        cost -= 0.5 * float(alike @ unknowns) ** 2
        gradient += alike * (alike @ unknowns)
        biases = np.flatnonzero(alike)
        information[np.ix_(biases, biases)] -= np.outer(alike[biases], alike[biases])
        prior[self._origins] = _ORIGIN_SIGMA**-2
        if not loose:
            prior[self.turns] = _TURN_INFORMATION
            turns = unknowns[self.turns] + (1e-9, 0.0)
            lengths = np.linalg.norm(turns, axis=1, keepdims=True)
            outward, excess = turns / lengths / _CIRCLE_SIGMA, (lengths - 1.0) / _CIRCLE_SIGMA
            cost += 0.5 * (excess**2).sum()
            gradient[self.turns] -= outward * excess
            squares = outward[:, :, None] * outward[:, None, :]
            information[self.turns[:, :, None], self.turns[:, None, :]] += squares
        information.ravel()[:: self.size + 1] += prior
        return PathFit(unknowns, cost, information, gradient, misfits)

    def descend(
        self,
        unknowns: Floats,
        steps: int,
        *,
        loose: bool,
        blur: Floats | float = 0.0,
        to_beat: float = np.inf,
    ) -> Work[PathFit]:
        """Levenberg-Marquardt. It gives up once it is plainly not going to reach `to_beat`."""
        fit, damping = self.evaluate(unknowns, loose=loose, blur=blur), 0.03
        for step in range(steps):
            yield self.effort
            matrix = fit.information.copy()
            matrix.ravel()[:: self.size + 1] += damping * self._reach
            moved = fit.unknowns + np.linalg.solve(matrix, fit.gradient)
            trial = self.evaluate(moved, loose=loose, blur=blur)
            gain = fit.cost - trial.cost
            if not gain > -_CONVERGED:
                damping = max(8.0 * damping, 0.5)
                continue
            fit, damping = trial, damping / 3.0
            if gain < _CONVERGED or (step > 1 and fit.cost - gain * (steps - step) > to_beat):
                break
        return fit

    def _lay_out_ends(self, roster: Roster, anchors: list[str]) -> None:
        """Tabulate the ends, robots' centres first. A spare knot serves a reading at the last."""
        swarm, free, knots = roster.swarm, self.dimensions, self.knots
        ends: dict[tuple[bool, str], tuple[int, int, Floats, Floats, Floats]] = {}
        self.blocks: list[slice] = []
        self.size = 0
        # Each radio's bias has half of the offset that all ranges share, beside a part of its own.
        half, bias_sigmas = 0.5 * swarm.offset_sigma, {}
        for body, track in enumerate(self.tracks):
            robot = track.history.model.robot
            radios, (_, _, count) = len(robot.radios), track.components.shape
            width = BIASES + radios + count
            arms = [own.arm for own in self.evidence.coordinates if own.near == robot.name]
            antenna = max(arms, key=any, default=())
            for place, radio in enumerate((None, *robot.radios, *[None] * any(antenna)), -1):
                path = track.path if radio is None else track.path + track.arms[place]
                path = path + track.turns @ antenna if place == radios else path
                base, jacobian = np.zeros((knots, 4)), np.zeros((knots, 4, width))
                base[:, 2] = path[:, 2]
                if free == 2 and robot.initial.position is not None:
                    base[:, 2] += robot.initial.position[2]
                jacobian[:, :free, :free] = np.eye(free)
                jacobian[:, :2, TURN] = path[:, :2]
                jacobian[:, :2, TURN + 1] = path[:, 1::-1] * (-1.0, 1.0)
                jacobian[:, :3, BIASES + radios :] = track.components
                if radio is None:
                    key = (False, robot.name) if place < 0 else (True, _ANTENNA + robot.name)
                    ends[key] = body, self.size, base, jacobian, track.stray
                else:
                    sigma = max(swarm.bias_sigma(radio), _LEAST_OWN * half)
                    base[:, 3], jacobian[:, 3, BIASES + place] = radio.bias, sigma
                    bias_sigmas[self.size + BIASES + place] = sigma
                    stray = track.stray + track.arm_variances[place]
                    ends[True, radio.id] = body, self.size, base, jacobian, stray
            self.blocks.append(slice(self.size, self.size + width))
            self.size += width
        for place, name in enumerate(anchors):
            anchor = roster.anchors[name]
            sigma = max(swarm.bias_sigma(anchor), _LEAST_OWN * half)
            sigmas = np.array([anchor.position_sigma] * 3 + [sigma])
            sigmas[free:3] = 0.0
            base = np.tile([*self.anchors[place], anchor.bias], (knots, 1))
            jacobian = np.tile(np.diag(sigmas)[:, sigmas > 0.0], (knots, 1, 1))
            ends[True, name] = len(self.tracks) + place, self.size, base, jacobian, np.zeros(knots)
            self.size += jacobian.shape[2]
            bias_sigmas[self.size - 1] = sigma
        self._alike = np.zeros(self.size)  # The unknowns' prior covariance has its outer product.
        if half:
            self._alike[list(bias_sigmas)] = half / np.array(list(bias_sigmas.values()))
        keys = sorted(ends, key=lambda key: key[0])
        self._numbers = {key: number for number, key in enumerate(keys)}
        bodies, firsts, bases, jacobians, strays = zip(*(ends[key] for key in keys), strict=True)
        widths, spare = [own.shape[2] for own in jacobians], [*range(knots), knots - 1]
        self._bodies, self._strays = np.array(bodies), np.array(strays)
        self._spans = np.column_stack([firsts, widths])
        self._bases = np.array([own[spare].ravel() for own in bases])
        self._jacobians = np.zeros((len(keys), 4 * len(spare), max(widths)))
        for padded, own, width in zip(self._jacobians, jacobians, widths, strict=True):
            padded[:, :width] = own[spare].reshape(4 * len(spare), width)

    def _lay_out_links(self, series: list[Series]) -> None:
        links = np.empty((len(series), 5), np.int64)
        for link, own in zip(links, series, strict=True):
            near = (True, _ANTENNA + own.near) if any(own.arm) else (own.axis == NO_AXIS, own.near)
            link[NEAR] = self._numbers[near]
            link[FAR] = self._numbers[True, own.far] if own.axis == NO_AXIS else link[NEAR]
            link[AXIS] = own.axis
        counts = [len(own.readings) for own in series]
        links[:, END] = np.cumsum(counts)
        links[:, FIRST] = links[:, END] - counts
        readings, ends = np.vstack([own.readings for own in series]), links.repeat(counts, axis=0)
        knots = readings[:, 0].round().astype(int)
        self._links = links
        self._common_variances = np.array([own.common_variance for own in series])
        self.readings = np.ascontiguousarray(readings[:, :2])  # The time in knots, and the value
        self.axes = ends[:, AXIS]
        self.bodies = self._bodies[ends[:, [NEAR, FAR]]]  # Of each reading
        strays = self._strays[ends[:, NEAR], knots] + self._strays[ends[:, FAR], knots]
        self.variances = readings[:, 2] + strays
