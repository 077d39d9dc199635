"""A range to an anchor as an event of one robot's filter."""

from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.base import Innovation
from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.sensors.range.geometry import link_end
from nls_ros.state.anchors import admit_anchor, anchor_prior, make_room
from nls_ros.state.layout import STATES, WIDTH
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range

_NO_PEERS = (np.empty((0, WIDTH)), np.empty((0, STATES, STATES)))


def anchor_event(roster: Roster, sample: Range, local: LocalFilter) -> Event:
    """There is no state for the errors of a pair of radios, so they count as noise."""
    anchor, limit = roster.anchors[sample.to_id], roster.swarm.agent.max_anchors
    exact = not anchor.position_sigma and not roster.swarm.bias_sigma(anchor)
    near = link_end(0, roster.mounts[sample.from_id])
    variance = sample.sigma**2 + roster.swarm.ranging.pair_variance

    def apply(stack: Stack) -> Sequence[Innovation]:
        if not local.holds_anchors or exact:
            prior = anchor_prior(roster.swarm, anchor)
            body, peers = -1, (prior.row[None], prior.covariance[None])
        elif make_room(stack, anchor, limit, sample.time_ns):
            body, peers = admit_anchor(stack, roster.swarm, anchor, sample.time_ns), _NO_PEERS
        else:
            return ()
        far = link_end(body, roster.mounts[anchor.id])
        links = np.array([(*near, *far, sample.distance, variance)])
        sigmas = local.update(stack, *peers, links, False)
        return (Innovation(sample, sigmas[0]),)

    return Event(sample.time_ns, apply)
