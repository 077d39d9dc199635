"""An agent's network time: where its clocks are estimated, and what it passes on of them."""

from nls_ros.estimators.base import Context, Estimator, KeepsClocks
from nls_ros.estimators.clocks.network import NetworkTime
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.clock import Clock
from nls_ros.radio.timings import Comparison
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import ClockBelief, PeerMessage
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = SECOND // 5


class Timekeeping:
    """Time needs no position. Until the estimator has clocks, a filter of clocks alone serves."""

    def __init__(self, context: Context) -> None:
        self._roster, self._dropped, self._sender = context.roster, context.dropped, context.sender
        self._clocks, robot = Clocks(context.roster), context.model.robot
        self._network = NetworkTime(self._clocks, [radio.id for radio in robot.radios])
        self._names = [self._clocks.bodies.name(radio.id) for radio in robot.radios]
        for name in self._names:
            self._clocks.bodies.model(name)  # An unknown model is to be refused at the start.
        self._early: Stack | None = Stack.empty()
        self._sent_ns = NEVER
        self.active = False

    def compare(self, reading: Comparison, counted_elsewhere: bool) -> None:
        if self._early is not None:
            drop = self._clocks.fusion.compare(self._early, reading).drop
            if drop and not counted_elsewhere:
                self._dropped[drop] += 1

    def receive(self, message: ClockBelief, now_ns: int) -> None:
        try:
            if message.swarm_digest != self._roster.digest:
                raise Dropped(drops.OTHER_SWARM_FILE)
            origin = message.envelope.origin
            self._network.hear(self._clocks.from_messages(message.ties, origin, now_ns))
        except Dropped as cause:
            self._dropped[cause.drop] += 1

    def readings(self, estimator: Estimator | None, now_ns: int) -> list[Clock]:
        self._update(estimator, now_ns)
        return self._network.readings(now_ns)

    def announce(self, estimator: Estimator | None, now_ns: int) -> list[PeerMessage]:
        if not self.active or now_ns - self._sent_ns < _PERIOD_NS:
            return []
        self._sent_ns = now_ns
        self._update(estimator, now_ns)
        digest, ties = self._roster.digest, tuple(map(self._clocks.to_message, self._network.ties))
        return [ClockBelief(self._sender.envelope(now_ns), digest, ties)] if ties else []

    def _update(self, estimator: Estimator | None, now_ns: int) -> None:
        stack = estimator.clock_stack(now_ns) if isinstance(estimator, KeepsClocks) else None
        if stack is not None and any(name in stack.bodies for name in self._names):
            self._early = None
        self._network.update(self._early or stack or Stack.empty(), now_ns)
