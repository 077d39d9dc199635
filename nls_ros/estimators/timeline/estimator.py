"""What the estimators that run a Kalman-type filter on a timeline have in common."""

from abc import abstractmethod
from collections import deque

from nls_ros.estimators.base import WITH_TIMINGS, Context, Estimator, Horizon, KeepsClocks
from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.resets import Reset, apply_own
from nls_ros.estimators.timeline.timeline import Event, Timeline
from nls_ros.estimators.witness.witness import Witness
from nls_ros.motion.inputs import FOREVER
from nls_ros.radio.timings import Timing
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import Measurement, Range


class FilterEstimator(Estimator, KeepsClocks):
    """Predicts, and fuses a robot's own measurements. A subclass says what becomes of the rest."""

    supports = WITH_TIMINGS

    def __init__(
        self, context: Context, prior: Body, local: type[LocalFilter] = LocalFilter
    ) -> None:
        self._context = context
        self._roster = context.roster
        self._name = context.model.robot.name
        self._window_ns = context.roster.late_ns
        self._own_events: deque[tuple[Measurement | Reset, Event]] = deque()
        self._local = local(context)
        self._timeline = Timeline(context, prior, self._local)
        self._witness: Witness | None = None  # For a subclass whose covariance may not hold

    @property
    def horizon(self) -> Horizon:
        witnessed_ns = self._witness.oldest_input_ns if self._witness else FOREVER
        return Horizon(self._window_ns, min(self._timeline.start_ns, witnessed_ns))

    def inputs_changed(self, after_ns: int) -> None:
        self._timeline.inputs_changed(after_ns)
        if self._witness:
            self._witness.inputs_changed(after_ns)

    def add(self, item: Measurement | Reset) -> None:
        if self._witness:
            self._witness.add(item)
        if isinstance(item, Range):
            self._add_range(item)
        elif isinstance(item, Timing):
            self._add_timing(item)
        else:
            self._add_own(item)

    def withdraw(self, item: Measurement) -> None:
        if self._witness:
            self._witness.withdraw(item)
        for added, event in self._own_events:
            if added is item:
                self._timeline.remove(event)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        closed_ns = now_ns - self._window_ns
        self._timeline.retire(closed_ns)
        while self._own_events and self._own_events[0][0].time_ns < closed_ns:
            self._own_events.popleft()
        if self._witness:
            self._witness.advance(now_ns, self.belief)
        return []

    def clock_stack(self, now_ns: int) -> Stack:
        return self._timeline.stack_at(now_ns)

    def belief(self, now_ns: int) -> Body:
        return self._timeline.stack_at(now_ns).body(self._name)

    def vouched(self, belief: Body) -> Body:
        return self._witness.vouched(belief) if self._witness else belief

    def with_anchors(self, time_ns: int) -> Stack:
        witness = self._witness
        return witness.with_anchors(time_ns) if witness else self._timeline.stack_at(time_ns)

    @abstractmethod
    def _add_range(self, sample: Range) -> None: ...

    @abstractmethod
    def _add_timing(self, timing: Timing) -> None: ...

    def _add_own(self, item: Measurement | Reset) -> None:
        event = Event(item.time_ns, lambda stack: apply_own(stack, self._context.model, item))
        self._own_events.append((item, event))
        self._timeline.insert(event)
