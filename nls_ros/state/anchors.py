"""Anchors as bodies of a stack, so that their bias and survey error are estimated, not averaged."""

import math

import numpy as np

from nls_ros.state.layout import POSITION, RADIO_BIAS, STATES, axes, blank_row
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.config import Anchor, Swarm

ANCHOR_PREFIX = "anchor:"  # Of its name in a stack. No robot's name has a colon.
_NEARER = 0.7


def anchor_prior(swarm: Swarm, anchor: Anchor) -> Body:
    row, variances = blank_row(), np.zeros(STATES)
    row[axes(POSITION)], row[RADIO_BIAS] = anchor.position, anchor.bias
    variances[axes(POSITION, swarm.dimensions)] = anchor.position_sigma**2
    variances[RADIO_BIAS] = swarm.bias_sigma(anchor) ** 2
    return Body(0, row, np.diag(variances))


def admit_anchor(stack: Stack, swarm: Swarm, anchor: Anchor, time_ns: int) -> int:
    """The anchor's number in the stack, which it joins if need be. Its time is when it was used."""
    name = ANCHOR_PREFIX + anchor.id
    if name not in stack.bodies:
        stack.add_constant(name, anchor_prior(swarm, anchor), time_ns)
    stack.times_ns[stack.bodies[name]] = time_ns
    return stack.bodies[name]


def make_room(stack: Stack, anchor: Anchor, limit: int, time_ns: int) -> bool:
    """Whether a stack of one robot and at most `limit` anchors can take this anchor.

    An anchor that leaves and returns has its bias counted anew. So one leaves only if it has long
    been silent, or the newcomer is clearly nearer.
    """
    if ANCHOR_PREFIX + anchor.id in stack.bodies or len(stack.bodies) <= limit:
        return True
    names = stack.named(ANCHOR_PREFIX)
    if len(names) < limit:
        return True
    leaving = stack.stalest(names, time_ns)
    if leaving is None:
        places = stack.rows[[stack.bodies[name] for name in names], :3]
        distances = np.linalg.norm(places - stack.rows[0, :3], axis=1)
        if math.dist(stack.rows[0, :3], anchor.position or ()) >= _NEARER * distances.max():
            return False
        leaving = names[int(distances.argmax())]
    stack.remove(leaving)
    return True
