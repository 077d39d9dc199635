"""The update of a witness by one step's ranges."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.estimators.timeline.events import NO_PEERS, restore_priors
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.estimators.witness.vouchers import Vouchers
from nls_ros.maths.arrays import Floats
from nls_ros.motion.models import peer_model
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, Range

_MOST_RANGES = 32  # In one update, whose cost is cubic in them
_RECENT_NS = SECOND
_NARROW = 1.5  # m


class StepRanges:
    """Fuses ranges to anchors together, and those to each neighbour by covariance intersection.

    Attributes:
        is_aided: Whether any of them ends on an anchor, or on a robot that is vouched for.
        event: The update. Its outcome is how the ranges to anchors have fitted.
    """

    def __init__(
        self, context: Context, time_ns: int, samples: list[Range], vouchers: Vouchers
    ) -> None:
        self._roster, self._model, self._time_ns = context.roster, context.model, time_ns
        by_peer: dict[str | None, list[Range]] = defaultdict(list)
        for sample in samples:
            by_peer[self._roster.mounts[sample.to_id].robot].append(sample)
        self._to_anchors = by_peer[None][-_MOST_RANGES:]
        self._to_peers = [
            (peer, belief, own[-_MOST_RANGES:])
            for peer, own in by_peer.items()
            if peer is not None and (belief := vouchers.belief(peer, time_ns))
        ]
        self.is_aided = bool(self._to_anchors or self._to_peers)
        self.event = Event(time_ns, self._apply)

    def _apply(self, stack: Stack) -> Sequence[Innovation]:
        innovations = self._fuse_anchors(stack)
        fused = [self._fuse_peer(stack, *own) for own in self._to_peers]
        if any(fused):
            restore_priors(stack, self._roster, self._model.robot.name, self._model.constants)
        return innovations

    def _fuse_anchors(self, stack: Stack) -> list[Innovation]:
        roster, swarm, samples, links = self._roster, self._roster.swarm, [], []
        for name in dict.fromkeys(sample.to_id for sample in self._to_anchors):
            admit_anchor(stack, swarm, roster.anchors[name], self._time_ns, swarm.agent.max_anchors)
        for sample in self._to_anchors:
            if (body := stack.bodies.get(ANCHOR_PREFIX + sample.to_id)) is not None:
                samples.append(sample)
                links.append(self._link(sample, body, 0.0, 0.0))
        if not links:
            return []
        fits = sigma_update(*stack.arrays, *NO_PEERS, np.array(links), False, self._is_held(stack))
        return list(map(range_innovation, samples, fits.tolist()))

    def _is_held(self, stack: Stack) -> bool:
        """Whether anchors alone hold the position, so that ranges may go by their tangents.

        Sigma points suit a ring. But near a plane of anchors they draw the mean into that plane,
        where no range tells the height.
        """
        free, since_ns = self._model.dimensions, self._time_ns - _RECENT_NS
        used_ns = (stack.times_ns[stack.bodies[name]] for name in stack.named(ANCHOR_PREFIX))
        is_narrow = stack.covariance.diagonal()[:free].max() < _NARROW**2
        return bool(is_narrow) and sum(own > since_ns for own in used_ns) > free

    def _fuse_peer(self, stack: Stack, peer: str, belief: Body, samples: list[Range]) -> bool:
        if not _knows_more(belief, stack, self._model.dimensions):
            return False
        model, links = peer_model(self._roster, peer), []
        for sample in samples:
            lead = (sample.time_ns - belief.time_ns) / SECOND
            links.append(self._link(sample, -1, lead, model.wander(abs(lead))))
        peers = belief.row[None], belief.covariance[None]
        variance = stack.covariance[0, 0]
        sigma_update(*stack.arrays, *peers, np.array(links), True, False)
        return bool(stack.covariance[0, 0] != variance)

    def _link(self, sample: Range, body: int, lead: float, strayed: float) -> tuple[float, ...]:
        """A row for `sigma_update`. The far end is `lead` seconds on, and may have `strayed`."""
        mounts, own_lead = self._roster.mounts, (sample.time_ns - self._time_ns) / SECOND
        strayed += self._model.wander(abs(own_lead))
        variance = sample.sigma**2 + self._roster.swarm.ranging.pair_variance + strayed
        near = link_end(0, mounts[sample.from_id], own_lead)
        return (*near, *link_end(body, mounts[sample.to_id], lead), sample.distance, variance)


def _knows_more(peer: Body, stack: Stack, free: int) -> bool:
    """Whether a neighbour is the surer of the two along their link, as it must be to help."""
    along: Floats = peer.row[:free] - stack.rows[0, :free]
    excess = stack.covariance[:free, :free] - peer.covariance[:free, :free]
    return bool(along @ excess @ along > 0.0)
