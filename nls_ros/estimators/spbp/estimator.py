"""Sigma-point belief propagation (Meyer et al., section V; Win et al., section III-B).

Time is cut into steps. Within a step a robot predicts, and fuses what concerns itself alone, ranges
to anchors included, each at its own time. At the step's end it broadcasts its belief. Once its
neighbours' beliefs are in, it fuses the step's ranges to them in one dimension-augmented update.
A further pass broadcasts the result, and redoes that update with the neighbours' results.

Where this departs from the papers:
- Prediction is linearized, not by sigma points (steps 1A to 4A): it runs at the IMU's rate, over
  steps so short that the two agree.
- Anchors stay in the robot's state, since their biases would otherwise be averaged like noise.
- Only the robot that is given a range uses it, as in Win et al.; in Meyer et al. both ends do.
- The paper's 2K packets of an exchange enter as their range, offset and skew, which hold the same
  information. The last two are linear in the clocks, so their part of the update is exact.
- What a robot overhears is fused at once, linearized, with the senders' last beliefs.
- Both papers make one pass. A neighbour's result holds some of this robot's own belief, so further
  passes spread information faster, but count more of it twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from nls_ros.estimators.base import Context, Cooperative
from nls_ros.estimators.clocks.ties import Clocks, Tie
from nls_ros.estimators.local_filters import FILTERS
from nls_ros.estimators.local_filters.gaussian import as_peers
from nls_ros.estimators.spbp.beliefs import from_message, to_message
from nls_ros.estimators.timeline.estimator import FilterEstimator
from nls_ros.estimators.timeline.events import anchor_event, restore_priors, timing_event
from nls_ros.estimators.timeline.timeline import Event, Update
from nls_ros.estimators.witness.witness import Witness
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.models import peer_model
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.config import SpbpSettings, Swarm
from nls_ros.swarm.drops import Dropped, Remedy
from nls_ros.swarm.messages import PeerMessage, SpbpBelief
from nls_ros.swarm.samples import SECOND, Range, nanoseconds

_OLDEST_BELIEF_NS = SECOND  # That still stands in for a lost one
_MAX_KEPT = 256  # Beliefs of one neighbour
_MAX_RANGES_IN_STEP = 256  # To other robots; the update's cost is cubic in them
_NOT_LINEAR = drops.unusable("range is not linear, as `filter: kalman` needs")
_OTHER_STEP = drops.invalid("belief from a robot with another spbp.step", Remedy.SAME_SETTINGS)


@dataclass(slots=True)
class Step:
    ranges: dict[str, list[Range]] = field(default_factory=dict)  # By neighbour
    passes_done: int = 0
    deadline_ns: int | None = None  # Of the pass that is waited for; None before the step's end
    update: Event | None = None
    unplaced: int = 0  # Ranges that the last update left out, for want of a belief
    outdated: bool = False  # A range or belief came after the last update


class Heard(NamedTuple):
    """A neighbour's belief."""

    body: Body
    ties: list[Tie]


class _PeerBeliefs(NamedTuple):
    model: MotionModel
    beliefs: dict[tuple[int, int], Heard]  # By step and pass, in order of arrival


class Spbp(FilterEstimator, Cooperative):
    message_type: ClassVar[type[PeerMessage]] = SpbpBelief

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        super().__init__(context, prior, FILTERS[context.model.robot.filter])
        self._settings = self._choose_settings(context.roster.swarm)
        self._clocks = Clocks(context.roster)
        self._step_ns = nanoseconds(self._settings.step)
        self._timeout_ns = nanoseconds(self._settings.timeout)
        # A step stays open while its ranges may come late, and until its last pass times out.
        self._window_ns = max(self._window_ns, self._settings.passes * self._timeout_ns)
        self._prior = prior if self._settings.fusion == "conservative" else None  # To restore
        self._states = context.model.range_states
        self._first_step = self._next_step = self._step_of(prior.time_ns)
        self._steps: dict[int, Step] = {}
        self._neighbours: dict[str, _PeerBeliefs] = {}
        independently = self._settings.fusion == "independent" and len(self._roster.robots) > 1
        if context.model.learns and (independently or not self._holds_anchors):
            self._witness = Witness(context, prior)

    @property
    def _holds_anchors(self) -> bool:
        """Whether anchors' biases are states. As noise they would be averaged, and so forgotten."""
        return self._local.holds_anchors

    @property
    def counts_twice(self) -> bool:
        return self._settings.fusion == "independent" and bool(self._neighbours)

    @property
    def settled(self) -> bool:
        return all(step.passes_done or not step.ranges for step in self._steps.values())

    def _add_range(self, sample: Range) -> None:
        peer = self._roster.mounts[sample.to_id].robot
        if not self._local.takes_ranges:
            self._context.dropped[_NOT_LINEAR] += 1
        elif peer is None:
            self._timeline.insert(anchor_event(self._roster, sample, self._local))
        else:
            self._add_to_step(peer, sample)

    def _add_timing(self, timing: Timing) -> None:
        number, roster = self._step_of(timing.time_ns), self._roster
        peers = {roster.robot_of(radio) or self._name for radio in timing.radios} - {self._name}
        bodies = {}
        for peer in sorted(peers):
            step = self._steps.setdefault(number, Step())
            step.ranges.setdefault(peer, [])  # So that its tie is waited for, and used
            step.outdated = True
            if not isinstance(timing, Comparison):
                heard = self._best_belief(peer, number, 0)
                if heard is None or self._settings.fusion == "conservative":
                    self._context.dropped[drops.STAMPS_WITHOUT_BELIEF] += 1
                    return
                bodies[peer] = self._neighbours[peer].model, heard.body
        self._timeline.insert(timing_event(self._context.model.sensors, timing, bodies))

    def _add_to_step(self, peer: str, sample: Range) -> None:
        step = self._steps.setdefault(self._step_of(sample.time_ns), Step())
        if sum(map(len, step.ranges.values())) >= _MAX_RANGES_IN_STEP:
            self._context.dropped[drops.TOO_MANY_RANGES] += 1
            return
        step.ranges.setdefault(peer, []).append(sample)
        step.outdated = True

    def receive(self, message: SpbpBelief) -> None:
        origin = message.envelope.origin
        if origin not in self._neighbours:
            self._neighbours[origin] = _PeerBeliefs(peer_model(self._roster, origin), {})
        model, beliefs = self._neighbours[origin]
        try:
            if message.step * self._step_ns != message.envelope.time_ns:
                raise Dropped(_OTHER_STEP)
            belief = from_message(message, model.range_states, len(model.robot.radios))
            ties = self._clocks.from_messages(message.clocks, origin, belief.time_ns)
        except Dropped as cause:
            self._context.dropped[cause.drop] += 1
            return
        beliefs[message.step, message.pass_index] = Heard(belief, ties)
        if self._witness:
            self._witness.hear(origin, message.vouchers)
        oldest_ns = belief.time_ns - self._window_ns - _OLDEST_BELIEF_NS
        while len(beliefs) > _MAX_KEPT or next(iter(beliefs.values())).body.time_ns < oldest_ns:
            del beliefs[next(iter(beliefs))]
        for step in self._steps.values():
            if step.unplaced and origin in step.ranges:
                step.outdated = True

    def forget_peer(self, name: str) -> None:
        self._neighbours.pop(name, None)
        if self._witness:
            self._witness.forget(name)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        self._begin_steps(now_ns)
        messages: list[PeerMessage] = []
        for number in sorted(self._steps):
            step = self._steps[number]
            if number >= self._next_step:
                break
            if step.passes_done < self._settings.passes:
                messages += self._pass_messages(number, step, now_ns)
            elif step.outdated:
                self._update(number, step, step.passes_done - 1)
            if number * self._step_ns < now_ns - self._window_ns:
                if step.unplaced:
                    self._context.dropped[drops.RANGE_WITHOUT_BELIEF] += step.unplaced
                del self._steps[number]
        return messages + super().advance(now_ns)

    def _choose_settings(self, swarm: Swarm) -> SpbpSettings:
        return swarm.spbp

    def _begin_steps(self, now_ns: int) -> None:
        """Every step that has ended has a broadcast."""
        self._next_step = max(self._next_step, self._step_of(now_ns - self._window_ns))
        while self._next_step * self._step_ns <= now_ns:
            self._steps.setdefault(self._next_step, Step())
            self._next_step += 1

    def _announce(self, number: int, pass_index: int) -> list[PeerMessage]:
        return [self._broadcast(number, pass_index)]

    def _step_of(self, time_ns: int) -> int:
        """Step n runs from just after n - 1 periods to n periods."""
        return -(-time_ns // self._step_ns)

    def _pass_messages(self, number: int, step: Step, now_ns: int) -> list[PeerMessage]:
        """Go through as many of a finished step's passes as the neighbours' beliefs allow."""
        messages: list[PeerMessage] = []
        while step.passes_done < self._settings.passes:
            if step.deadline_ns is None:
                messages += self._announce(number, step.passes_done)
                last_chance_ns = number * self._step_ns + self._window_ns
                step.deadline_ns = min(now_ns + self._timeout_ns, last_chance_ns)
            heard_all = all(
                peer in self._neighbours
                and (number, step.passes_done) in self._neighbours[peer].beliefs
                for peer in step.ranges
                if peer in self._roster.robots
            )
            if not heard_all and now_ns < step.deadline_ns:
                break
            self._update(number, step, step.passes_done)
            step.passes_done += 1
            step.deadline_ns = None
        return messages

    def _broadcast(self, number: int, pass_index: int) -> SpbpBelief:
        time_ns = number * self._step_ns
        radios, envelope = self._context.model.robot.radios, self._context.sender.envelope(time_ns)
        stack, master = self._timeline.stack_at(time_ns), self._roster.masters[0]
        body = stack.body(self._name)
        message = to_message(body, self._states, len(radios), envelope, number, pass_index)
        if self._witness and (told := self._witness.voucher(repeat=not self.follows_peers)):
            message = replace(message, vouchers=told)
        if self._settings.fusion == "conservative" or len(stack.bodies) == 1:
            return message
        ties = [self._clocks.direct_tie(stack, radio.id, master, time_ns) for radio in radios]
        if not any(ties):
            return message
        return replace(message, clocks=tuple(self._clocks.to_message(tie) for tie in ties if tie))

    def _update(self, number: int, step: Step, pass_index: int) -> None:
        """Put the step's update on the timeline in place of the last, so no range counts twice."""
        beliefs = {peer: self._best_belief(peer, number, pass_index) for peer in step.ranges}
        placed = {peer: belief for peer, belief in beliefs.items() if belief is not None}
        step.unplaced = sum(len(step.ranges[peer]) for peer in beliefs if peer not in placed)
        step.outdated = False
        if not placed:
            return
        if step.update is not None:
            self._timeline.remove(step.update)
        time_ns = number * self._step_ns
        bodies = {peer: heard.body for peer, heard in placed.items() if step.ranges[peer]}
        ties = [tie for heard in placed.values() for tie in heard.ties]
        locate = self._cooperative_update(time_ns, step.ranges, bodies) if bodies else None

        def apply(stack: Stack) -> Sequence[Innovation]:
            for tie in ties:
                self._clocks.believe(stack, tie)
            return locate(stack) if locate else ()

        step.update = Event(time_ns, apply)
        self._timeline.insert(step.update)

    def _best_belief(self, peer: str, number: int, pass_index: int) -> Heard | None:
        """The belief of this step and pass, or else the last before it, or else the next."""
        beliefs = self._neighbours[peer].beliefs if peer in self._neighbours else {}
        wanted = (number, pass_index)
        if wanted in beliefs:
            return beliefs[wanted]
        reach = max(_OLDEST_BELIEF_NS // self._step_ns, 1)
        near = [key for key in beliefs if abs(key[0] - number) <= reach]
        earlier = [key for key in near if key < wanted]
        return beliefs[max(earlier) if earlier else min(near)] if near else None

    def _cooperative_update(
        self, time_ns: int, ranges: dict[str, list[Range]], beliefs: dict[str, Body]
    ) -> Update:
        # Covariance intersection weighs two parties, so it takes the neighbours one by one.
        conservative = self._settings.fusion == "conservative"
        groups = [{peer: beliefs[peer]} for peer in beliefs] if conservative else [beliefs]
        updates = [(group, *self._links(time_ns, ranges, group)) for group in groups]

        def apply(stack: Stack) -> Sequence[Innovation]:
            innovations: list[Innovation] = []
            for group, samples, links in updates:
                fits = self._local.update(stack, as_peers(group.values()), links, conservative)
                innovations += map(range_innovation, samples, fits.tolist())
            if self._prior is not None:
                restore_priors(stack, self._roster, self._name, self._prior)
            return innovations

        return apply

    def _links(
        self, time_ns: int, ranges: dict[str, list[Range]], beliefs: dict[str, Body]
    ) -> tuple[list[Range], Floats]:
        """List the ranges to the neighbours, for the augmented update (equations 36 to 38).

        Each end of a range is carried to the range's time at its velocity. What it may have
        strayed meanwhile counts as noise, and so do a pair of radios' errors, which have no state.
        """
        mounts, own_model = self._roster.mounts, self._context.model
        samples, links, pair_variance = [], [], self._roster.swarm.ranging.pair_variance
        for body, (peer, belief) in enumerate(beliefs.items(), -len(beliefs)):
            neighbour = self._neighbours.get(peer)  # None for an anchor, which `hbp` lists here
            for sample in ranges[peer]:
                own_lead = (sample.time_ns - time_ns) / SECOND
                peer_lead = (sample.time_ns - belief.time_ns) / SECOND if neighbour else 0.0
                strayed = own_model.wander(abs(own_lead))
                strayed += neighbour.model.wander(abs(peer_lead)) if neighbour else 0.0
                near = link_end(0, mounts[sample.from_id], own_lead)
                far = link_end(body, mounts[sample.to_id], peer_lead)
                samples.append(sample)
                variance = sample.sigma**2 + pair_variance + strayed
                links.append((*near, *far, sample.distance, variance))
        return samples, np.array(links)
