"""Vouch for an estimate whose own covariance counts some information twice.

The witness is a second filter of the robot alone. It has the same sensors and the same ranges to
anchors, but takes from a neighbour only what that one's witness vouches for, and so that no echo
counts. So its covariance W holds. If the estimate lies d from its mean, the estimate's mean squared
error is W + d dᵀ, however the estimate was made.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.resets import Replacement, Reset, apply_own
from nls_ros.estimators.timeline.events import timing_event
from nls_ros.estimators.timeline.timeline import Event, Timeline
from nls_ros.estimators.witness.ranges import StepRanges, is_held
from nls_ros.estimators.witness.vouchers import Vouchers, to_voucher
from nls_ros.maths.arrays import Floats
from nls_ros.maths.compiled import kernel
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.maths.rotations import compose, inverse, to_rotation_vector, vector_at
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.sensors.onboard import DEVICES
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, KINEMATIC, VELOCITY
from nls_ros.state.stack import Stack
from nls_ros.swarm.messages import Voucher
from nls_ros.swarm.samples import SECOND, Fix, InitialPose, Measurement, Range

_STEP_NS = SECOND // 5
_MOST_IN_STEP = 256  # Ranges
_DEVICE_GAP_NS = SECOND // 11  # Readings that come sooner cost more than they would add.
_OF_DEVICES = tuple(sensor.sample_type for sensor in DEVICES.values())
# In units of agent.lost_sigma: a witness this wide starts again from the estimate, with this doubt
_TOO_WIDE, _RESTARTED = 3.0, 2.0
_WIDEST = 1e3  # m; beyond this it does so unaided too, to keep its numbers sound.
_JUDGED, _ASTRAY = 20, 0.5  # Ranges to anchors, and the share of outliers that shows it astray


class Witness:
    """Is given all that its estimator is given, and changes nothing there."""

    def __init__(self, context: Context, prior: Body) -> None:
        # How measurements fit the witness is not for the robot's health.
        self._context = own = replace(context, innovations=[])
        self._model, self._name = context.model, context.model.robot.name
        self._lost_sigma = context.roster.swarm.agent.lost_sigma
        self._timeline = Timeline(own, prior, LocalFilter(own))
        self._own_events: deque[tuple[Measurement | Reset, Event]] = deque()
        self._read_ns: dict[type, int] = {}  # Each device's latest reading
        self._ranges: dict[int, list[Range]] = {}  # By the end of their step
        self._updates: dict[int, StepRanges] = {}  # Likewise
        self._outdated: set[int] = set()
        self._outliers: deque[bool] = deque(maxlen=_JUDGED)
        self._placed_ns = self._closed_ns = self._stepped_ns = prior.time_ns
        self._overhears = False
        self._is_aided = False  # In the last step
        self._told: tuple[Voucher, ...] = ()
        self._vouchers = Vouchers(context)

    @property
    def oldest_input_ns(self) -> int:
        return self._timeline.start_ns

    def add(self, item: Measurement | Reset) -> None:
        if isinstance(item, Range):
            if item.time_ns >= max(self._placed_ns, self._closed_ns):
                end_ns = item.time_ns + -item.time_ns % _STEP_NS
                samples = self._ranges.setdefault(end_ns, [])
                samples.append(item)
                del samples[:-_MOST_IN_STEP]
                self._outdated.add(end_ns)
        elif isinstance(item, Timing):
            self._add_timing(item)
        elif not isinstance(item, _OF_DEVICES):
            self._add_own(item)
        elif abs(item.time_ns - self._read_ns.get(type(item), NEVER)) >= _DEVICE_GAP_NS:
            self._read_ns[type(item)] = item.time_ns
            self._add_own(item)

    def withdraw(self, item: Measurement) -> None:
        for added, event in self._own_events:
            if added is item:
                self._timeline.remove(event)

    def inputs_changed(self, after_ns: int) -> None:
        self._timeline.inputs_changed(after_ns)

    def hear(self, peer: str, vouchers: tuple[Voucher, ...]) -> None:
        """Take what a neighbour's message carries."""
        if vouchers:
            self._vouchers.hear(peer, vouchers[0])
            self._outdated.update(t for t, step in self._updates.items() if peer in step.unplaced)

    def forget(self, peer: str) -> None:
        self._vouchers.forget(peer)

    def advance(self, now_ns: int, estimate: Callable[[int], Body]) -> None:
        """Fuse the steps that have ended. `estimate` gives the estimator's belief at a time."""
        for end_ns in sorted(own for own in self._outdated if own <= now_ns):
            self._outdated.remove(end_ns)
            if end_ns in self._updates:
                self._timeline.remove(self._updates[end_ns].event)
            samples = self._ranges[end_ns]
            step = StepRanges(self._context, end_ns, samples, self._vouchers, self._fixed_ns)
            self._updates[end_ns] = step
            self._timeline.insert(step.event)
            self._is_aided |= step.is_aided
        if now_ns - now_ns % _STEP_NS > self._stepped_ns:
            self._stepped_ns = now_ns
            self._close(now_ns - self._context.roster.late_ns)
            self._review(now_ns, estimate)

    def vouched(self, belief: Body) -> Body:
        """The estimator's belief, with its mean squared error as the witness sees that."""
        own = self._belief(belief.time_ns)
        _widen(own.covariance, own.row, belief.covariance, belief.row)
        return Body(belief.time_ns, belief.row, own.covariance)

    def voucher(self, *, repeat: bool = False) -> tuple[Voucher, ...]:
        """What a message is to carry: the last step's belief, once unless to `repeat`."""
        told = self._told
        if not repeat:
            self._told = ()
        return told

    @property
    def _fixed_ns(self) -> int:
        return self._read_ns.get(Fix, NEVER)

    def with_anchors(self, time_ns: int) -> Stack:
        return self._timeline.stack_at(time_ns)

    def _belief(self, time_ns: int) -> Body:
        return self._timeline.stack_at(time_ns).body(self._name)

    def _add_own(self, item: Measurement | Reset) -> None:
        event = Event(item.time_ns, lambda stack: apply_own(stack, self._model, item))
        self._own_events.append((item, event))
        self._timeline.insert(event)
        if isinstance(item, InitialPose):
            # The step's earlier ranges would be fused after it, and may be of another place.
            self._placed_ns = time_ns = item.time_ns
            self._outliers.clear()
            if earlier := self._ranges.get(end_ns := time_ns + -time_ns % _STEP_NS):
                self._ranges[end_ns] = [own for own in earlier if own.time_ns >= time_ns]
                self._outdated.add(end_ns)

    def _add_timing(self, timing: Timing) -> None:
        """Take the stamps of anchors. Clocks matter only once a position rests on them."""
        robots = set(map(self._context.roster.robot_of, timing.radios))
        if robots <= {None, self._name}:
            self._overhears |= not isinstance(timing, Comparison)
            if self._overhears:
                self._timeline.insert(timing_event(self._model.sensors, timing, {}))

    def _close(self, before_ns: int) -> None:
        self._closed_ns = before_ns
        self._timeline.retire(before_ns)
        while self._own_events and self._own_events[0][0].time_ns < before_ns:
            self._own_events.popleft()
        for end_ns in [own for own in self._updates if own < before_ns]:
            del self._updates[end_ns], self._ranges[end_ns]
        self._outliers.extend(
            abs(innovation.sigmas) > OUTLIER_SIGMAS
            for innovation in self._context.innovations
            if innovation.link and innovation.time_ns > self._placed_ns
        )
        self._context.innovations.clear()

    def _review(self, now_ns: int, estimate: Callable[[int], Body]) -> None:
        """Start again if the witness cannot find its own way back, or else vouch for its belief."""
        own, self._told = self._belief(now_ns), ()
        sigma = math.sqrt(own.widest_variance)
        widest = _TOO_WIDE * self._lost_sigma
        if sum(self._outliers) > _ASTRAY * _JUDGED or sigma > (
            widest if self._is_aided else max(widest, _WIDEST)
        ):
            self._restart(self.vouched(estimate(now_ns)))
        elif sigma <= self._lost_sigma:
            held = is_held(self._timeline.stack_at(now_ns), self._model.dimensions, self._fixed_ns)
            self._told = (to_voucher(own, len(self._model.robot.radios), held=held),)
        self._is_aided = False

    def _restart(self, vouched: Body) -> None:
        """Take the estimate's mean, with all the doubt of it from which ranges still converge."""
        widest = np.sqrt(self._model.constants.covariance.diagonal())
        widest[:VELOCITY] = _RESTARTED * self._lost_sigma
        widest[VELOCITY:ATTITUDE] = _RESTARTED * self._model.speed
        sigmas = np.sqrt(vouched.covariance.diagonal())
        shares = np.minimum(widest / np.maximum(sigmas, 1e-12), 1.0)
        shares[widest == 0.0] = 1.0
        belief = vouched._replace(covariance=vouched.covariance * np.outer(shares, shares))
        position, covariance = vector_at(belief.row, 0), belief.covariance[:3, :3]
        self._add_own(Replacement(belief.time_ns, position, covariance, belief=belief))


@kernel("matrix vector matrix vector")
def _widen(covariance: Floats, row: Floats, least: Floats, centre: Floats) -> None:
    """Take a covariance about another mean, and keep each variance at least that of `least`."""
    apart = np.empty(KINEMATIC)
    turn = to_rotation_vector(compose(orientation(row), inverse(orientation(centre))))
    for i in range(KINEMATIC):
        difference = row[i] - centre[i] if i < ATTITUDE else turn[i - ATTITUDE]
        apart[i] = difference if covariance[i, i] > 0.0 else 0.0
    for i in range(KINEMATIC):
        for j in range(KINEMATIC):
            covariance[i, j] += apart[i] * apart[j]
        covariance[i, i] = max(covariance[i, i], least[i, i])
