"""Gather what one robot measures into a report for each step."""

from collections import deque

from nls_ros.estimators.base import Context
from nls_ros.estimators.joint.codec import DOUBT, MOST_IN_REPORT, Knot, Shared, to_report
from nls_ros.motion.preintegration import first_total
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Remedy
from nls_ros.swarm.messages import JointReport
from nls_ros.swarm.samples import SECOND

# A step is reported once the motion sensor's readings come this near its end, or this long after.
_HOLD_NS = SECOND // 50
_PATIENCE_NS = SECOND // 4
# How many messages carry a report. A lost range costs a little accuracy, but a lost word that the
# robot has begun to move leaves its neighbours sure of something false.
_COPIES, _COPIES_OF_DOUBT = 2, 6
_TOO_MANY = drops.unusable("too many measurements in one step to share", Remedy.LOWER_RATE)


class Reporter:
    def __init__(self, context: Context, step_ns: int, life_ns: int, first_step: int) -> None:
        self._context = context
        self._step_ns = step_ns
        self._total = first_total()
        self._recent: deque[tuple[JointReport, int]] = deque(maxlen=_COPIES_OF_DOUBT)
        self.life_ns = life_ns
        self.links: list[BodyRange] = []  # These two are yet to be reported.
        self.readings: list[Shared] = []
        self.latest = Knot(first_step - 1, 0, ())
        self.knots: dict[int, Knot] = {}

    def restart(self, life_ns: int) -> None:
        """The estimate has been replaced, so that the neighbours' copies of it are void."""
        self.life_ns = max(life_ns, self.life_ns + 1)
        self._recent.clear()

    def due(self, now_ns: int) -> list[JointReport]:
        """The reports to send now, oldest first; none if no further step can be reported."""
        context, step_ns = self._context, self._step_ns
        known_ns = now_ns
        if context.model.batch is not None:
            known_ns = min(now_ns, max(context.inputs.latest_ns + _HOLD_NS, now_ns - _PATIENCE_NS))
        if known_ns // step_ns <= self.latest.step:
            return []
        for step in range(self.latest.step + 1, known_ns // step_ns + 1):
            self.latest = self.knots[step] = self._knot(step)
        excess = sum(max(len(kind) - MOST_IN_REPORT, 0) for kind in (self.links, self.readings))
        if excess:
            context.dropped[_TOO_MANY] += excess
        newest = self.links[-MOST_IN_REPORT:], self.readings[-MOST_IN_REPORT:]
        end_ns = self.latest.step * step_ns
        report = to_report(context.model.sensors, self.life_ns, self.latest, end_ns, *newest)
        self.links, self.readings = [], []
        doubts = any(reading.kind == DOUBT for reading in report.readings)
        self._recent.append((report, _COPIES_OF_DOUBT if doubts else _COPIES))
        count = len(self._recent)
        return [old for i, (old, copies) in enumerate(self._recent) if count - i <= copies]

    def forget(self, before_step: int) -> None:
        while self.knots and (first := next(iter(self.knots))) < before_step:
            del self.knots[first]

    def _knot(self, step: int) -> Knot:
        model, end_ns = self._context.model, step * self._step_ns
        if model.batch is None:
            return Knot(step, 0, ())
        whole = model.accumulate(self._total, self._context.inputs, end_ns - self._step_ns, end_ns)
        return Knot(step, (self.latest.silences + (not whole)) % 2**16, tuple(self._total.tolist()))
