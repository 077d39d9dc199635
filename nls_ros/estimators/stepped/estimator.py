"""What the estimators that run a filter over several robots have in common."""

from array import array
from dataclasses import dataclass

from nls_ros.estimators.base import (
    WITH_TIMINGS,
    Context,
    Estimator,
    Horizon,
    KeepsClocks,
    Network,
    SeesNetwork,
)
from nls_ros.estimators.resets import Reset, apply_own
from nls_ros.estimators.stepped.state import JointState, Member
from nls_ros.estimators.stepped.step import Step
from nls_ros.estimators.stepped.window import Window
from nls_ros.radio.timings import Timing
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.state.anchors import body_of
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import SECOND, Measurement, Range

_MARGIN_NS = SECOND // 5  # In which every robot that shares a window reads a step's innovations


@dataclass(frozen=True, slots=True)
class Head:
    """The latest step that has been run for a robot's output."""

    number: int
    state: JointState
    own: Stack  # The robot's marginal


class SteppedEstimator(Estimator, KeepsClocks, SeesNetwork):
    """Puts one robot's samples into a window, and predicts from its last step to the present."""

    supports = WITH_TIMINGS
    holds_pairs = relates_robots = True

    def __init__(self, context: Context, prior: Body, window: Window, open_ns: int) -> None:
        """Steps stay open for `open_ns`, and at least a little longer than the late window."""
        self._context = context
        self._roster = context.roster
        self._name = context.model.robot.name
        self._late_ns = context.roster.late_ns
        self._open_ns = max(open_ns, self._late_ns + _MARGIN_NS)
        self._window = window
        first = window.step_of(prior.time_ns)
        self._settled = first - 1  # The last step that no sample of this robot can change
        own = Member(context.model, context.inputs, prior.time_ns)
        window.edit(first).changes.append(lambda state: state.admit(own, prior))
        self._start = JointState()
        self._start.admit(own, prior)
        self._head = Head(first - 1, self._start, self._start.stack)

    @property
    def horizon(self) -> Horizon:
        step_ns = self._window.step_ns
        oldest_ns = min(self._window.closed, self._head.number) * step_ns
        return Horizon(self._late_ns + step_ns, oldest_ns)

    def inputs_changed(self, after_ns: int) -> None:
        self._window.outdate(self._window.step_of(after_ns + 1))

    def add(self, item: Measurement | Reset) -> None:
        if isinstance(item, Range):
            # In single precision, as the robot at its other end may report it
            numbers = array("f", [item.distance])[0], item.sigma, item.slow_sigma
            ends = self._name, body_of(self._roster, item.to_id)
            self._add_link(BodyRange(item.time_ns, item.from_id, item.to_id, *numbers, *ends))
        elif isinstance(item, Timing):
            self._step_at(item.time_ns).timings.append((self._name, item))
        else:
            self._step_at(item.time_ns).readings.append((self._name, item))

    def withdraw(self, item: Measurement) -> None:
        step = self._step_at(item.time_ns)
        step.readings = [pair for pair in step.readings if pair[1] is not item]

    def advance(self, now_ns: int) -> list[PeerMessage]:
        window = self._window
        while self._settled < window.step_of(now_ns - self._late_ns) - 1:
            self._settled += 1
            if self._settled > window.closed:
                window.state_at(self._settled)
                self._context.innovations.extend(window.step(self._settled).innovations(self._name))
        for step in window.close(window.step_of(now_ns - self._open_ns) - 1):
            self._close(step)
        return []

    def belief(self, now_ns: int) -> Body:
        stack = self._head_at(now_ns).own.copy()
        self._catch_up(stack, now_ns)
        return stack.body(self._name)

    def with_anchors(self, time_ns: int) -> Stack:
        return self._head.state.stack

    def clock_stack(self, now_ns: int) -> Stack:
        return self._head.state.stack

    def network(self) -> Network:
        return Network(self._head.state.stack, self._head.state.linked_ns)

    def _catch_up(self, stack: Stack, now_ns: int) -> None:
        """Take this robot, a stack's first body, from the head to now on its own sensors."""
        window, model, inputs = self._window, self._context.model, self._context.inputs
        readings = [
            reading
            for number in range(max(self._head.number, window.closed), window.step_of(now_ns))
            for reading in window.step(number + 1).onboard(self._name)
            if reading.time_ns <= now_ns
        ]
        for reading in sorted(readings, key=lambda reading: reading.time_ns):
            if stack.times_ns[0] < reading.time_ns:
                model.predict(stack, 0, inputs, reading.time_ns)
            apply_own(stack, model, reading)
        if stack.times_ns[0] < now_ns:
            model.predict(stack, 0, inputs, now_ns)

    def _add_link(self, link: BodyRange) -> None:
        self._step_at(link.time_ns).links.append(link)

    def _step_at(self, time_ns: int) -> Step:
        return self._window.edit(self._window.step_of(time_ns))

    def _close(self, step: Step) -> None:
        """Called with each step once it can no longer change."""

    def _worth_running(self, number: int, now_ns: int) -> bool:
        """Whether to bring the head up to date now, or to wait for more that is on its way."""
        return True

    def _head_at(self, now_ns: int) -> Head:
        window, head = self._window, self._head
        number = now_ns // window.step_ns
        fresh = window.current >= number and window.last_run(number) is head.state
        if not fresh and (head.number < window.closed or self._worth_running(number, now_ns)):
            state = window.state_at(number)
            if self._name in state.members:
                self._head = Head(number, state, state.stack.select([self._name]))
        return self._head
