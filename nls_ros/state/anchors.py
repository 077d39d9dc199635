"""Anchors as bodies of a stack, so that their bias and survey error are estimated, not averaged."""

import math
from collections.abc import Callable

import numpy as np

from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, RADIO_BIAS, STATES, axes, blank_row
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import Anchor, Swarm
from nls_ros.swarm.roster import Roster

ANCHOR_PREFIX = "anchor:"  # Of its name in a stack. No robot's name has a colon.
ANCHORS_PER_OWN = 4  # The most anchors of a stack of several robots, over agent.max_anchors
_NEARER = 0.7


def body_of(roster: Roster, radio: str) -> str:
    """The name in a stack of the robot that carries a radio, or of the anchor that it is."""
    return roster.mounts[radio].robot or ANCHOR_PREFIX + radio


def anchor_prior(swarm: Swarm, anchor: Anchor) -> Body:
    row, variances = blank_row(), np.zeros(STATES)
    row[axes(POSITION)], row[RADIO_BIAS] = anchor.position, anchor.bias
    variances[axes(POSITION, swarm.dimensions)] = anchor.position_sigma**2
    variances[RADIO_BIAS] = swarm.bias_sigma(anchor) ** 2
    return Body(0, row, np.diag(variances))


def admit_anchor(
    stack: Stack,
    swarm: Swarm,
    anchor: Anchor,
    time_ns: int,
    limit: int,
    evict: Callable[[str], None] | None = None,
) -> int | None:
    """The anchor's number in the stack, which it joins if need be. None if there is no room.

    Args:
        time_ns: When it is used, which becomes its time in the stack.
        limit: The most anchors in the stack. An evicted one that returns has its bias counted
            twice, so one leaves only if it has long been unused, or the newcomer is clearly nearer.
        evict: Removes an anchor from a stack that serves several robots alike. No one of those is
            "nearer", so only an unused anchor leaves.
    """
    name = ANCHOR_PREFIX + anchor.id
    if name not in stack.bodies:
        if len(names := stack.named(ANCHOR_PREFIX)) >= limit:
            leaving = stack.stalest(names, time_ns)
            if leaving is None and evict is None:
                leaving = _clearly_farther(stack, names, anchor)
            if leaving is None:
                return None
            (evict or stack.remove)(leaving)
        stack.add_constant(name, anchor_prior(swarm, anchor), time_ns)
    stack.times_ns[stack.bodies[name]] = time_ns
    return stack.bodies[name]


def _clearly_farther(stack: Stack, names: list[str], newcomer: Anchor) -> str | None:
    """The anchor farthest from the stack's first body, if the newcomer is much nearer."""
    places = stack.rows[[stack.bodies[name] for name in names], :3]
    distances = np.linalg.norm(places - stack.rows[0, :3], axis=1)
    nearer = math.dist(stack.rows[0, :3], newcomer.position or ()) < _NEARER * distances.max()
    return names[int(distances.argmax())] if nearer else None
