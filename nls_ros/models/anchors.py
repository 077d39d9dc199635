"""Anchors as bodies of a stack, so that their bias and survey error are estimated, not averaged."""

import numpy as np

from nls_ros.models.layout import POSITION, RADIO_BIAS, STATES, axes, blank_row
from nls_ros.models.stack import Body, Stack
from nls_ros.swarm.config import Anchor, Swarm
from nls_ros.swarm.samples import SECOND

ANCHOR_PREFIX = "anchor:"  # Of its name in a stack. No robot's name has a colon.
_SILENT_NS = 10 * SECOND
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
    if len(stack.bodies) <= limit or ANCHOR_PREFIX + anchor.id in stack.bodies:
        return True
    names = list(stack.bodies)
    stalest = min(range(1, len(names)), key=stack.times_ns.__getitem__)
    distances = np.linalg.norm(stack.rows[:, :3] - stack.rows[0, :3], axis=1)
    if time_ns - stack.times_ns[stalest] > _SILENT_NS:
        stack.remove(names[stalest])
    elif np.linalg.norm(stack.rows[0, :3] - np.array(anchor.position)) < _NEARER * distances.max():
        stack.remove(names[int(distances.argmax())])
    return len(stack.bodies) <= limit
