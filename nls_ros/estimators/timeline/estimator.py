"""What the estimators that run a Kalman-type filter on a timeline have in common."""

from collections import deque
from collections.abc import Sequence

from nls_ros.estimators.base import Context, Estimator, Innovation
from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.timeline.timeline import Event, Timeline
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.sensors.own_measurements import FUSE, OwnMeasurement
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import nanoseconds


class FilterEstimator(Estimator):
    """Predicts, and fuses a robot's own measurements. A subclass says what becomes of ranges."""

    def __init__(
        self, context: Context, prior: Body, local: type[LocalFilter] = LocalFilter
    ) -> None:
        self._context = context
        self._roster = context.roster
        self._name = context.model.robot.name
        self._window_ns = nanoseconds(context.roster.swarm.agent.late_window)
        self._own_events: deque[tuple[OwnMeasurement, Event]] = deque()
        self._local = local(context)
        self._timeline = Timeline(context, prior, self._local)

    @property
    def lag_ns(self) -> int:
        return self._window_ns

    @property
    def oldest_input_ns(self) -> int:
        return self._timeline.start_ns

    def inputs_changed(self, after_ns: int) -> None:
        self._timeline.inputs_changed(after_ns)

    def add_own(self, measurement: OwnMeasurement) -> None:
        def apply(stack: Stack) -> Sequence[Innovation]:
            sigmas = FUSE[type(measurement)](stack, self._context.model, measurement)
            return () if sigmas is None else (Innovation(measurement, sigmas),)

        event = Event(measurement.time_ns, apply)
        self._own_events.append((measurement, event))
        self._timeline.insert(event)

    def withdraw(self, measurement: OwnMeasurement) -> None:
        for added, event in self._own_events:
            if added is measurement:
                self._timeline.remove(event)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        closed_ns = now_ns - self._window_ns
        self._timeline.retire(closed_ns)
        while self._own_events and self._own_events[0][0].time_ns < closed_ns:
            self._own_events.popleft()
        return []

    def trace(self, times_ns: Integers) -> Floats | None:
        return self._timeline.trace(times_ns)

    def clock_stack(self, now_ns: int) -> Stack:
        return self._timeline.stack_at(now_ns)

    def belief(self, now_ns: int) -> Body:
        return self._timeline.stack_at(now_ns).body(self._name)
