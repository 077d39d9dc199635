"""Run agents whose schedulers decide what the simulated radios do.

An agent is woken only when it is due, or something has come for it. Its motion readings since the
last time come in one batch, and it says what it knew at each output time among them.
"""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from nls_ros.agent.fast_forward import (
    ESTIMATE_WIDTH,
    MARK_BOUND,
    MARK_YAW_VARIANCE,
    FastForward,
    as_mark,
)
from nls_ros.agent.health.protection import protection_level
from nls_ros.logs.learnt import LearntCurves
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run, Track
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.rows import MARK_COVARIANCE, MARK_ORIENTATION, MARK_WIDTH
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.feed import as_samples
from nls_ros.offline.replay.footprint import footprint
from nls_ros.offline.replay.post import Post
from nls_ros.offline.replay.replay import longest_tick_ns, with_totals
from nls_ros.offline.simulation.responder import Responder
from nls_ros.operation.candidates import Adverts, advert_row
from nls_ros.operation.central import Controller, is_central
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.messages import Advert, PeerMessage, SpbpQuery
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range, Sample, nanoseconds


def fly(
    log: Log,
    radios: Responder,
    channel: Channel,
    *,
    alone: bool = False,
    progress: Callable[[float], None] | None = None,
) -> tuple[Log, Run]:
    """Run a log that has no ranges yet. Returns it with those that were taken, and the run."""
    began_s = time.process_time()
    # Python's collector would walk every agent again and again, and agents leave it little.
    usual_threshold = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        flight = _Flight(log, radios, channel, alone)
        for row in range(len(flight.times_ns)):
            flight.tick(row)
            if progress is not None:
                progress((row + 1) / len(flight.times_ns))
    finally:
        gc.set_threshold(*usual_threshold)
    return replace(log, ranges=flight.ranges), flight.run(time.process_time() - began_s)


class _Robot:
    """An agent, the samples that it has not had yet, and what it has said."""

    def __init__(self, agent: FastForward, sensors: dict[str, Series], times_ns: Integers) -> None:
        self.agent = agent
        self._times_ns = times_ns
        self._sensors = [
            (kind, *series, series.times_ns.searchsorted(times_ns, "right"))
            for kind, series in sensors.items()
        ]
        self.sleeps = sensors.keys() <= {"imu"} or sensors.keys() <= {"odometry"}
        self.marks = np.full((len(times_ns), ESTIMATE_WIDTH), np.nan)
        self._yaw_variances_on_waking = np.full(len(times_ns), np.nan)
        self.states: list[str] = []
        self._learnt = LearntCurves()
        self.row = self.alarm = -1  # Of its last step, and of its next at the latest
        self.marked = False  # Whether that row's mark is up to date

    def catch_up(self, row: int) -> tuple[list[Sample], bool]:
        """The samples for a step at a row, and whether the row has been marked without them."""
        last, self.row = self.row, row
        samples: list[Sample] = []
        for kind, times_ns, values, ends in self._sensors:
            start, stop = ends.item(last) if last >= 0 else 0, ends.item(row)
            if stop > start:
                samples += as_samples(kind, Series(times_ns[start:stop], values[start:stop]))
        if row - last < 2 and row >= self.alarm:
            return samples, False
        rows = slice(last + 1, row + 1)
        self.agent.coast(samples, self._times_ns[rows], self.marks[rows])
        self._yaw_variances_on_waking[row] = self.marks[row, MARK_YAW_VARIANCE]
        return [], True

    def note(self) -> None:
        """Keep the estimate and the state of its last step. A state holds until the next."""
        if not self.marked and (estimate := self.agent.estimate()):
            self.marks[self.row] = as_mark(estimate)
        del self.states[self.row :]
        self.states += self.states[-1:] * (self.row - len(self.states))
        self.states.append(self.agent.status().state)
        if self._learnt.is_due(now_ns := self._times_ns.item(self.row)):
            self._learnt.add(now_ns, self.agent.learnt())

    def track(self, bytes_sent: int) -> Track:
        # Its last step may have done no more than answer a question.
        self.states += self.states[-1:] * (len(self.marks) - len(self.states))
        positions, velocities = self.marks[:, :3], self.marks[:, 3:MARK_ORIENTATION]
        poses = np.hstack([positions, self.marks[:, MARK_ORIENTATION:MARK_COVARIANCE]])
        covariances = self.marks[:, MARK_COVARIANCE:MARK_WIDTH].reshape(-1, 3, 3)
        track = Track(self._times_ns, poses, covariances, self.states, velocities=velocities)
        variances = _all_variances(self.marks[:, MARK_YAW_VARIANCE], self._yaw_variances_on_waking)
        bounds = _all_bounds(self.marks[:, MARK_BOUND], covariances)
        track = replace(track, yaw_sigmas=variances**0.5, bounds=bounds)
        return with_totals(track, self.agent, bytes_sent, self._learnt)


def _all_variances(after_steps: Floats, on_waking: Floats) -> Floats:
    """Fill in a variance between steps, where nothing aids it and it grows about evenly."""
    rows, stepped = np.arange(len(after_steps)), ~np.isnan(after_steps)
    last = np.maximum.accumulate(rows * stepped)
    following = np.minimum.accumulate(np.where(stepped, rows, rows[-1])[::-1])[::-1]
    share = (rows - last) / np.maximum(following - last, 1)
    between = (1.0 - share) * after_steps[last] + share * on_waking[following]
    return np.where(stepped, after_steps, between)


def _all_bounds(bounds: Floats, covariances: Floats) -> Floats:
    """Fill in the bounds between steps. Each keeps what the last step's had beyond its Gaussian."""
    placed = np.isfinite(covariances[:, 0, 0])
    plain = np.full(len(bounds), np.nan)
    plain[placed] = protection_level(covariances[placed])
    stepped = ~np.isnan(bounds)
    last_step = np.maximum.accumulate(np.arange(len(bounds)) * stepped)
    return np.where(stepped, bounds, plain + np.fmax(bounds - plain, 0.0)[last_step])


class _Noticeboard:
    """Carries adverts to the robots in reach, in one batch at each robot's turn.

    All hearers keep only the latest advert, so on a perfect link one copy serves.
    """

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


class _Flight:
    def __init__(self, log: Log, radios: Responder, channel: Channel, alone: bool) -> None:
        swarm, roster = log.swarm, Roster(log.swarm)
        self._roster, self._radios, self._alone = roster, radios, alone
        self._slot_ns = nanoseconds(swarm.scheduler.slot)
        parts = -(-self._slot_ns // longest_tick_ns(swarm))
        self._tick_ns = -(-self._slot_ns // parts)
        ticks = np.arange((len(radios.places) - 1) * parts + 1)
        self.times_ns = ticks * self._slot_ns // parts
        self._parts, self._by_ranging = parts, channel.link == "ranging"
        self._controller = Controller(roster) if is_central(swarm) else None
        shared: dict[str, Any] = {}
        self._robots: dict[str, _Robot] = {}
        for name in roster.robots:
            agent = FastForward(roster, name, alone=alone, _shared={} if alone else shared)
            self._robots[name] = _Robot(agent, log.sensors[name], self.times_ns)
        self._post = Post(channel, list(roster.robots), log.truth)
        self._board = _Noticeboard(roster, radios.reach)
        self._perfect = channel == Channel(seed=channel.seed)
        if not self._perfect:
            self._post.in_reach = self._board.in_reach
        numbers = {radio: number for number, radio in enumerate(roster.radios)}
        self._first_radios = [numbers[roster.robots[n].radios[0].id] for n in roster.robot_names]
        self._alarms: defaultdict[int, list[str]] = defaultdict(list, {0: list(self._robots)})
        self._requests: defaultdict[int, list[RangingRequest]] = defaultdict(list)  # By time
        self._woken: dict[str, None] = {}  # In this tick
        self._row = self._now_ns = 0
        self.ranges: list[Range] = []

    def tick(self, row: int) -> None:
        now_ns = self._now_ns = int(self.times_ns[row])
        self._row, self._woken = row, {}
        if now_ns % SECOND < self._tick_ns:
            self._board.move(self._radios.places[row // self._parts, self._first_radios])
        self._post.advance(now_ns)
        if row == len(self.times_ns) - 1:
            self._step(self._robots, {})
        else:
            due = dict.fromkeys(self._alarms.pop(row, ()))
            self._step([n for n in due if row == 0 or self._robots[n].alarm == row], {})
        if requests := self._requests.pop(now_ns, None):
            self._range(requests)
        while mailed := self._post.mailed(now_ns):
            self._step(mailed, {})
        for name in self._woken:
            self._put_to_sleep(name)

    def run(self, cpu_s: float) -> Run:
        sent = self._post.bytes_sent
        tracks = {name: own.track(sent[name]) for name, own in self._robots.items()}
        memory = footprint((own.agent for own in self._robots.values()), shared=self._roster)
        return Run(tracks, cpu_s, memory, self._post.counts(), radio=self._radios.counts())

    def _range(self, requests: list[RangingRequest]) -> None:
        if self._controller is not None:
            requests = self._controller.decide(requests, self._board.all, self._now_ns)
        ranges = self._radios.serve(requests, self._now_ns, self._alone)
        self.ranges += ranges
        mounts, receivers, dealt = self._roster.mounts, self._post.receivers, defaultdict(list)
        for sample in ranges:
            near, far = str(mounts[sample.from_id].robot), mounts[sample.to_id].robot
            dealt[near].append(sample)
            if far is not None and self._by_ranging:
                receivers[near].ranged_with(far, sample.time_ns)
                receivers[far].ranged_with(near, sample.time_ns)
        self._step(dealt, dealt)

    def _step(self, names: Iterable[str], ranges: dict[str, list[Range]]) -> None:
        row, now_ns, post, woken = self._row, self._now_ns, self._post, self._woken
        sent: list[PeerMessage] = []
        for name in names:
            robot, samples = self._robots[name], list[Sample]()
            agent, messages = robot.agent, post.receivers[name].arrived(now_ns)
            if robot.row < row:
                samples, robot.marked = robot.catch_up(row)
            if name in ranges or not all(map(_is_question, messages)):
                samples += ranges.get(name, ())
                robot.marked = False
            elif row < robot.alarm and robot.marked and messages:
                sent += agent.reply(messages)
                continue
            woken[name] = None
            has_turn = self._perfect and agent.turn_ns <= now_ns
            agent.heard = self._board.heard_by(name) if has_turn else None
            sent += agent.step(now_ns, samples, messages)
            post.follow(name, agent.following)
            if request := agent.ranging_request:
                self._requests[request.time_ns].append(request)
        for message in sent:
            if isinstance(message, Advert):
                self._board.post(message)
            post.send(message, now_ns)

    def _put_to_sleep(self, name: str) -> None:
        robot = self._robots[name]
        robot.note()
        alarm = -(-robot.agent.due_ns * self._parts // self._slot_ns) if robot.sleeps else 0
        alarm = max(alarm, self._row + 1)
        if alarm != robot.alarm:
            robot.alarm = alarm
            self._alarms[alarm].append(name)


def _is_question(message: PeerMessage) -> bool:
    """Which changes no estimate."""
    return isinstance(message, SpbpQuery) and not message.beliefs
