"""One robot's filter over a short window of time, into which late samples can still be put.

The timeline keeps the window's events in order, and checkpoints of the state between them. A change
to the past discards the checkpoints after it, and the next question replays from there. So the
result does not depend on the order in which samples arrive.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from nls_ros.estimators.base import Context
from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import FOREVER, NEVER
from nls_ros.sensors.base import Innovation
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND

_TIME = attrgetter("time_ns")
_LONGEST_BACKLOG_NS = SECOND // 2
_STRIDE_NS = SECOND // 10

Update = Callable[[Stack], Sequence[Innovation]]


@dataclass(slots=True, eq=False)
class Event:
    """A change to the stack at one time. It may be applied many times, so it keeps no state."""

    time_ns: int
    apply: Update
    outcome: Sequence[Innovation] = ()


class _Checkpoint(NamedTuple):
    time_ns: int
    events_applied: int  # Counted from the first event ever
    stack: Stack


class Timeline:
    def __init__(self, context: Context, prior: Body, local: LocalFilter) -> None:
        self._context, self._local = context, local
        self._events: list[Event] = []
        self._events_retired = 0
        self._checkpoints = [_Checkpoint(NEVER, 0, Stack.empty())]
        self._answer: _Checkpoint | None = None

        def start(stack: Stack) -> Sequence[Innovation]:
            stack.add(context.model.robot.name, prior, context.model.states)
            return ()

        self.insert(Event(prior.time_ns, start))

    @property
    def start_ns(self) -> int:
        """The earliest time that a replay may start from."""
        return self._checkpoints[0].time_ns

    def insert(self, event: Event) -> None:
        """Add an event, after any others of the same time."""
        place = bisect_right(self._events, event.time_ns, key=_TIME)
        self._events.insert(place, event)
        self._rewind(event.time_ns, place)

    def remove(self, event: Event) -> None:
        """Take an event back, unless it has left the window."""
        if event in self._events:
            place = self._events.index(event)
            del self._events[place]
            self._rewind(event.time_ns, place)

    def inputs_changed(self, after_ns: int) -> None:
        self._rewind(after_ns, len(self._events))

    def stack_at(self, time_ns: int) -> Stack:
        """The state at a time in the window, after all events up to it. Not to be changed."""
        if self._answer is not None and self._answer.time_ns == time_ns:
            return self._answer.stack
        last = max(bisect_right(self._checkpoints, time_ns, key=_TIME) - 1, 0)
        reached = self._checkpoints[last]
        # Beyond the last reading the motion is a guess, which the next reading will undo.
        settled_ns = min(time_ns, self._inputs_known_until(time_ns))
        if last == len(self._checkpoints) - 1 and settled_ns >= reached.time_ns:
            # A long replay leaves checkpoints on its way, or each late sample would repeat it all.
            first_ns = max(reached.time_ns, settled_ns - SECOND) + _STRIDE_NS
            first_ns += max(self._next_event_ns(reached) - first_ns, 0) // _STRIDE_NS * _STRIDE_NS
            for stop_ns in (*range(first_ns, settled_ns, _STRIDE_NS), settled_ns):
                reached = self._run(reached, stop_ns)
                if reached is not self._checkpoints[-1]:
                    self._checkpoints.append(reached)
        self._answer = self._run(reached, time_ns)
        return self._answer.stack

    def trace(self, times_ns: Integers) -> Floats | None:
        """A mark of the robot at each of some times, unless something happens among them."""
        last, end_ns = self._checkpoints[-1], int(times_ns[-1])
        latest_ns = max(self._events[-1].time_ns, last.time_ns) if self._events else last.time_ns
        if latest_ns >= times_ns[0]:
            return None
        start = self._run(last, latest_ns)
        self._answer = _Checkpoint(end_ns, start.events_applied, start.stack.copy())
        marks = self._local.trace(self._answer.stack, times_ns)
        if end_ns <= self._inputs_known_until(end_ns):
            self._checkpoints.append(self._answer)
        return marks

    def retire(self, before_ns: int) -> None:
        """Close the past before a time, and report how its measurements fitted."""
        checkpoints = self._checkpoints
        stuck = len(checkpoints) == 1 or checkpoints[1].time_ns >= before_ns
        if stuck and checkpoints[0].time_ns < before_ns - _LONGEST_BACKLOG_NS:
            checkpoints.insert(1, self._run(checkpoints[0], before_ns - 1))
        while len(checkpoints) > 1 and checkpoints[1].time_ns < before_ns:
            del checkpoints[0]
        if count := checkpoints[0].events_applied - self._events_retired:
            for event in self._events[:count]:
                self._context.innovations.extend(event.outcome)
            del self._events[:count]
            self._events_retired += count

    def _next_event_ns(self, reached: _Checkpoint) -> int:
        place = reached.events_applied - self._events_retired
        return self._events[place].time_ns if place < len(self._events) else FOREVER

    def _rewind(self, time_ns: int, place: int) -> None:
        """Discard the checkpoints that are past a time, or that include the event at `place`."""
        self._answer = None
        checkpoints, applied = self._checkpoints, self._events_retired + place
        while len(checkpoints) > 1 and (
            checkpoints[-1].time_ns > time_ns or checkpoints[-1].events_applied > applied
        ):
            checkpoints.pop()

    def _inputs_known_until(self, time_ns: int) -> int:
        return max(self._context.inputs.latest_ns, time_ns - self._context.model.max_gap_ns)

    def _run(self, start: _Checkpoint, until_ns: int) -> _Checkpoint:
        first = start.events_applied - self._events_retired
        end = max(bisect_right(self._events, until_ns, key=_TIME), first)
        if first == end and start.time_ns >= until_ns:
            return start
        stack = start.stack.copy()
        for event in self._events[first:end]:
            self._move(stack, event.time_ns)
            event.outcome = event.apply(stack)
        self._move(stack, until_ns)
        return _Checkpoint(until_ns, self._events_retired + end, stack)

    def _move(self, stack: Stack, time_ns: int) -> None:
        """The robot is the stack's first body, once it has started."""
        if stack.bodies and stack.times_ns[0] < time_ns:
            self._local.predict(stack, time_ns)
