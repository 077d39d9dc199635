"""The beliefs that witnesses tell each other."""

from nls_ros.estimators.base import Context
from nls_ros.estimators.spbp.beliefs import from_voucher
from nls_ros.motion.models import peer_model
from nls_ros.state.body import Body
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import Voucher
from nls_ros.swarm.samples import SECOND

_OLDEST_NS = SECOND


class Vouchers:
    """The latest voucher of each neighbour. Many are never needed, so each is read on first use."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._latest: dict[str, Voucher | Body] = {}

    def hear(self, peer: str, vouchers: tuple[Voucher, ...]) -> None:
        if vouchers:
            self._latest[peer] = vouchers[0]

    def forget(self, peer: str) -> None:
        self._latest.pop(peer, None)

    def belief(self, peer: str, time_ns: int) -> Body | None:
        """What a neighbour has vouched for at about a time."""
        latest = self._latest.get(peer)
        if latest is None or abs(latest.time_ns - time_ns) > _OLDEST_NS:
            return None
        if isinstance(latest, Voucher):
            model = peer_model(self._context.roster, peer)
            try:
                latest = from_voucher(latest, model.range_states, len(model.robot.radios))
            except Dropped as cause:
                self._context.dropped[cause.drop] += 1
                self.forget(peer)
                return None
            self._latest[peer] = latest
        return latest
