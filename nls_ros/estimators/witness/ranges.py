"""The update of a witness by one step's ranges.

A witness that anchors or fixes *hold* takes nothing from its neighbours. So what it tells them has
nothing of theirs in it, and its error is to them a slow noise. Any other neighbour's belief may be
an echo of their own, and enters by covariance intersection.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.estimators.timeline.events import NO_PEERS, restore_priors
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.estimators.witness.vouchers import Vouched, Vouchers
from nls_ros.motion.models import peer_model
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor
from nls_ros.state.layout import RADIO_BIAS
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, Range

_MOST_RANGES = 32  # In one update, whose cost is cubic in them
_RECENT_NS = SECOND
_NARROW = 1.5  # m
_REUSES = 10.0  # The steps in which a filter meets the same error of a held neighbour


def is_held(stack: Stack, free: int, fixed_ns: int) -> bool:
    """Whether a robot's position is narrow, and rests on a recent fix or on enough anchors."""
    if stack.covariance.diagonal()[:free].max() > _NARROW**2:
        return False
    since_ns = stack.times_ns[0] - _RECENT_NS
    used_ns = (stack.times_ns[stack.bodies[name]] for name in stack.named(ANCHOR_PREFIX))
    return fixed_ns >= since_ns or sum(own >= since_ns for own in used_ns) > free


class StepRanges:
    """Fuses ranges to anchors together, and then those to each neighbour.

    Attributes:
        is_aided: Whether any of them ends on an anchor, or on a robot that is vouched for.
        unplaced: The neighbours whose ranges are left out, for want of a voucher.
        event: The update. Its outcome is how the ranges to anchors have fitted.
    """

    def __init__(
        self,
        context: Context,
        time_ns: int,
        samples: list[Range],
        vouchers: Vouchers,
        fixed_ns: int,
    ) -> None:
        """`fixed_ns` is the time of the robot's last fix."""
        self._roster, self._model = context.roster, context.model
        self._time_ns, self._fixed_ns = time_ns, fixed_ns
        by_peer: dict[str | None, list[Range]] = defaultdict(list)
        for sample in samples:
            by_peer[self._roster.mounts[sample.to_id].robot].append(sample)
        self._to_anchors = by_peer.pop(None, [])[-_MOST_RANGES:]
        self._to_peers = [
            (peer, vouched, own[-_MOST_RANGES:])
            for peer, own in by_peer.items()
            if peer is not None and (vouched := vouchers.at(peer, time_ns))
        ]
        self.unplaced = by_peer.keys() - {peer for peer, _, _ in self._to_peers}
        self.is_aided = bool(self._to_anchors or self._to_peers)
        self.event = Event(time_ns, self._apply)

    def _apply(self, stack: Stack) -> Sequence[Innovation]:
        roster, swarm = self._roster, self._roster.swarm
        for name in dict.fromkeys(sample.to_id for sample in self._to_anchors):
            admit_anchor(stack, swarm, roster.anchors[name], self._time_ns, swarm.agent.max_anchors)
        held = is_held(stack, swarm.dimensions, self._fixed_ns)
        # Sigma points suit a ring. But near a plane of anchors they draw the mean into that plane,
        # where no range tells the height.
        innovations = self._fuse_anchors(stack, by_tangents=held)
        if not held:
            for own in self._to_peers:
                self._fuse_peer(stack, *own)
        return innovations

    def _fuse_anchors(self, stack: Stack, *, by_tangents: bool) -> list[Innovation]:
        samples, links = [], []
        for sample in self._to_anchors:
            if (body := stack.bodies.get(ANCHOR_PREFIX + sample.to_id)) is not None:
                samples.append(sample)
                links.append(self._link(sample, body, 0.0, 0.0))
        if not links:
            return []
        fits = sigma_update(*stack.arrays, *NO_PEERS, np.array(links), False, by_tangents)
        return list(map(range_innovation, samples, fits.tolist()))

    def _fuse_peer(self, stack: Stack, peer: str, vouched: Vouched, samples: list[Range]) -> None:
        belief, free = vouched.belief, self._model.dimensions
        along = belief.row[:free] - stack.rows[0, :free]
        along /= max(float(np.linalg.norm(along)), 1e-9)
        theirs = float(along @ belief.covariance[:free, :free] @ along)
        theirs += belief.covariance.diagonal()[RADIO_BIAS:].max() * vouched.held
        # However long it listens, a robot is not to grow surer along a link than its neighbour.
        if along @ stack.covariance[:free, :free] @ along <= theirs:
            return
        model, links = peer_model(self._roster, peer), []
        shared = _REUSES * len(samples) * theirs if vouched.held else 0.0
        for sample in samples:
            lead = (sample.time_ns - belief.time_ns) / SECOND
            links.append(self._link(sample, -1, lead, model.wander(abs(lead)) + shared))
        peers, before = (belief.row[None], belief.covariance[None]), stack.covariance[0, 0]
        sigma_update(*stack.arrays, *peers, np.array(links), not vouched.held, False)
        if not vouched.held and stack.covariance[0, 0] != before:
            restore_priors(stack, self._roster, self._model.robot.name, self._model.constants)

    def _link(self, sample: Range, body: int, lead: float, added: float) -> tuple[float, ...]:
        """A row for `sigma_update`. The far end is `lead` seconds on; `added` is a variance."""
        mounts, own_lead = self._roster.mounts, (sample.time_ns - self._time_ns) / SECOND
        added += self._model.wander(abs(own_lead))
        variance = sample.sigma**2 + self._roster.swarm.ranging.pair_variance + added
        near = link_end(0, mounts[sample.from_id], own_lead)
        return (*near, *link_end(body, mounts[sample.to_id], lead), sample.distance, variance)
