"""State a filter's run as one least-squares problem."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nls_ros.agent.journal import Journal
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.models import motion_model
from nls_ros.radio.timings import Arrival, Comparison
from nls_ros.sensors.base import Aids, Notice
from nls_ros.sensors.range.pairs import PAIR_BIAS, PAIR_DRIFT, pair_name
from nls_ros.smoothing import beliefs
from nls_ros.smoothing.clocks import CLOCK_STATES, Clocks
from nls_ros.smoothing.course import Course
from nls_ros.smoothing.equations import Equations
from nls_ros.smoothing.links import Links, OfLinks
from nls_ros.smoothing.parameters import Prior, Priors, Process, Processes
from nls_ros.smoothing.readings import Readings
from nls_ros.smoothing.sizes import Family, Sizes
from nls_ros.smoothing.start import Filtered, most_ticks, widest_grid
from nls_ros.smoothing.unknowns import Unknowns
from nls_ros.state.anchors import ANCHOR_PREFIX, anchor_prior, body_of
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, blank_row
from nls_ros.swarm.roster import Roster

LINEAR, ANGULAR = (Family(name, pooling=3.0, least=0.3, most=1.5) for name in ("linear", "angular"))
WALKS = Family("walk", least=1.0, most=100.0)


class Problem:
    """Of the robots that have a journal with a position in it.

    Attributes:
        start: The filter's estimate.
        is_held: Whether anchors or fixes hold the swarm in place.
    """

    def __init__(
        self, roster: Roster, journals: Mapping[str, Journal], duration_ns: int, tick_ns: int
    ) -> None:
        self.roster, self.sizes, ticks = roster, Sizes(), most_ticks(duration_ns, tick_ns)
        self.robots = [
            Filtered.of(motion_model(roster, roster.robots[name]), journal, ticks, tick_ns)
            for name, journal in journals.items()
        ]
        self.movers = [robot.mover for robot in self.robots]
        grid = self.grid = widest_grid(self.robots, duration_ns, tick_ns)
        self._anchors = {
            ANCHOR_PREFIX + name: roster.anchors[name] for name in roster.placed_anchors
        }
        samples = self._sorted(journals)
        self.clocks = Clocks(roster, grid, samples.pop(Clocks, []), self.sizes)
        self.links = Links(roster, grid, samples.pop(Links, []) + self.clocks.arrivals, self.sizes)
        self._readings = [Readings(key[0], own, grid, self.sizes) for key, own in samples.items()]
        self.is_held = roster.is_anchored or any(key[0].aids is Aids.POSITION for key in samples)
        self._names = [*journals, *self._anchors, *self.links.pairs, *self.clocks.names]
        processes = list(self._processes(self._blocked(journals)))
        self.unknowns = self._unknowns(processes)
        self.start = self._start()
        self._priors = Priors(self.unknowns, list(self._first_priors()))
        self.processes = Processes(self.unknowns, processes)
        self.motion_groups = [self._motion_groups(robot) for robot in self.robots]

    def course(self, rows: Floats) -> Course:
        factors = self.sizes.factors
        of_motion = [factors[groups] for groups in self.motion_groups]
        given, noises = [own.rows for own in self.robots], self.processes.variances(factors)
        return Course(self.unknowns, self.movers, rows, given, noises, of_motion)

    def equations(self, course: Course) -> Equations:
        """The rows are the same ones, in the same order, for any course."""
        slow_sigmas = np.zeros(len(self._names))
        for name, sigma in self.slow_sigmas().items():
            slow_sigmas[self.unknowns.bodies[name]] = sigma
        links, shape = self.links.equations(course, slow_sigmas), self.unknowns.shape
        parts = [links]
        if self.clocks.names:
            first = shape.width - len(CLOCK_STATES) * len(self.clocks.names)
            clocks = self.clocks.equations(self.clock_states(course.knots), first, shape)
            parts = links.overlapping(clocks, len(self.clocks.arrivals))
        parts.append(course.motion(self.motion_groups))
        parts += (rows for own in self._readings for rows in own.equations(course))
        parts += (own.equations(course.knots) for own in (self._priors, self.processes))
        return Equations.joined(parts)

    def clock_states(self, rows: Floats) -> Floats:
        """The clocks are the last bodies, and have the last columns of a knot."""
        return rows[:, len(self._names) - len(self.clocks.names) :][..., CLOCK_STATES]

    def slow_sigmas(self) -> dict[str, float]:
        """The size of each pair's slow error, in m."""
        guess = beliefs.pair_sigmas(self.roster.swarm).get(PAIR_DRIFT, 0.0)
        return {str(name): guess * factor for name, factor in self.sizes.of(beliefs.SLOW).items()}

    def _sorted(self, journals: Mapping[str, Journal]) -> dict[Any, list[Any]]:
        """The samples whose bodies all take part: by their class of rows, or sensor and bodies."""
        known, samples = journals.keys() | self._anchors.keys(), defaultdict[Any, list[Any]](list)
        for mover, journal in zip(self.movers, journals.values(), strict=True):
            for sample in (*journal.samples, *journal.rests(self.roster.late_ns)):
                sensor = mover.model.sensors.of(sample)
                if isinstance(sensor, Notice) or not known.issuperset(
                    bodies := sensor.bodies(sample)
                ):
                    continue
                if isinstance(sample, Arrival | Comparison):
                    samples[Clocks].append(sample)
                else:
                    samples[Links if isinstance(sample, OfLinks) else (sensor, bodies)].append(
                        sample
                    )
        return samples

    def _processes(self, blocked: Mapping[str, Floats]) -> Iterator[Process]:
        grid, swarm, moving = self.grid, self.roster.swarm, {}
        for body, robot in enumerate(self.robots):
            yield from beliefs.parameter_changes(robot, body, grid, self.sizes)
            moving[self._names[body]] = beliefs.moving_intervals(robot, self.grid)
        if PAIR_DRIFT in beliefs.pair_sigmas(swarm):
            pairs = enumerate(self.links.pairs.items(), len(self.robots) + len(self._anchors))
            for body, (name, radios) in pairs:
                near, far = (moving.get(body_of(self.roster, radio), 0.0) for radio in radios)
                changes = np.maximum(near, far), blocked[name]
                yield beliefs.slow_error(body, name, swarm, *changes, grid, self.sizes)

    def _blocked(self, journals: Mapping[str, Journal]) -> dict[str, Floats]:
        """By pair and interval: the size of its error, if a robot has taken it for blocked."""
        grid = self.grid
        sizes: dict[str, Floats] = defaultdict(lambda: np.zeros(grid.knots - 1))
        for journal in journals.values():
            for tick, links in enumerate(journal.blocked[: grid.ticks - 1]):
                for ends, size in links.items():
                    sizes[pair_name(*ends)][tick // grid.stride] = size
        return sizes

    def _unknowns(self, processes: list[Process]) -> Unknowns:
        names, changing, lasting = self._names, defaultdict[str, list[int]](list), {}
        for name, mover in zip(names, self.movers, strict=False):
            changing[name] += mover.states
        for own in processes:
            changing[names[own.body]].append(own.state)
        for name, robot in zip(names, self.robots, strict=False):
            lasting[name] = [state for state in robot.parameters if state not in changing[name]]
        for name in self.clocks.names:
            changing[name] = CLOCK_STATES
        for name, anchor in self._anchors.items():
            lasting[name] = list(beliefs.anchor_sigmas(self.roster.swarm, anchor))
        if PAIR_BIAS in beliefs.pair_sigmas(self.roster.swarm):
            lasting |= {name: [PAIR_BIAS] for name in self.links.pairs}
        return Unknowns(self.grid, names, changing, lasting)

    def _start(self) -> Floats:
        rows = np.tile(blank_row(), (self.grid.knots, len(self._names), 1))
        for body, robot in enumerate(self.robots):
            rows[:, body] = robot.at_knots(self.grid)
            lasting = np.flatnonzero(self.unknowns.columns[body] >= self.unknowns.shape.width)
            rows[:, body, lasting] = robot.rows[-1, lasting]
        for body, anchor in enumerate(self._anchors.values(), len(self.robots)):
            rows[:, body] = anchor_prior(self.roster.swarm, anchor).row
        if count := len(self.clocks.names):
            rows[:, -count:, CLOCK_STATES] = self.clocks.start()
        return rows

    def _first_priors(self) -> Iterator[Prior]:
        roster, sizes, bodies = self.roster, self.sizes, self.unknowns.bodies
        stated = [own.model.robot.initial.position is not None for own in self.movers]
        for body, robot in enumerate(self.robots):
            is_origin = not self.is_held and (stated[body] if any(stated) else body == 0)
            yield from beliefs.start_priors(
                robot, body, self.start[0, body], sizes, is_origin=is_origin
            )
        yield from beliefs.parameter_priors(dict(enumerate(self.robots)), sizes)
        for name, anchor in self._anchors.items():
            yield from beliefs.anchor_priors(bodies[name], roster.swarm, anchor, sizes)
        for name in self.links.pairs:
            yield from beliefs.pair_priors(bodies[name], name, roster.swarm, sizes)

    def _motion_groups(self, robot: Filtered) -> Integers:
        """By interval and state. A robot that stands still has noises of its own."""
        name, groups = (
            robot.mover.model.robot.name,
            np.empty((2, len(robot.mover.states)), np.int64),
        )
        for moves in range(2):
            for place, state in enumerate(robot.mover.states):
                if state >= ACCEL_BIAS:
                    groups[moves, place] = self.sizes.group(WALKS, (name, state >= GYRO_BIAS))
                else:
                    family = LINEAR if state < ATTITUDE else ANGULAR
                    groups[moves, place] = self.sizes.group(family, (name, bool(moves)))
        return np.asarray(groups[beliefs.moving_intervals(robot, self.grid).astype(np.int64)])
