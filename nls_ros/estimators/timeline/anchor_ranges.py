"""A range to an anchor as an event of one robot's filter."""

from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.anchors import admit_anchor, anchor_prior
from nls_ros.state.layout import STATES, WIDTH
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range

_NO_PEERS = (np.empty((0, WIDTH)), np.empty((0, STATES, STATES)))


def anchor_event(roster: Roster, sample: Range, local: LocalFilter) -> Event:
    """The update by one range. The errors of a pair of radios have no state, and count as noise."""
    anchor, limit = roster.anchors[sample.to_id], roster.swarm.agent.max_anchors
    exact = not anchor.position_sigma and not roster.swarm.bias_sigma(anchor)
    time_ns, near = sample.time_ns, link_end(0, roster.mounts[sample.from_id])
    variance = sample.sigma**2 + roster.swarm.ranging.pair_variance

    def apply(stack: Stack) -> Sequence[Innovation]:
        if not local.holds_anchors or exact:
            prior = anchor_prior(roster.swarm, anchor)
            body, peers = -1, (prior.row[None], prior.covariance[None])
        elif (admitted := admit_anchor(stack, roster.swarm, anchor, time_ns, limit)) is not None:
            body, peers = admitted, _NO_PEERS
        else:
            return ()
        far = link_end(body, roster.mounts[anchor.id])
        links = np.array([(*near, *far, sample.distance, variance)])
        sigmas = local.update(stack, peers, links, False)
        return (range_innovation(sample, float(sigmas[0])),)

    return Event(time_ns, apply)
