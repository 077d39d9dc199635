"""Anchors as bodies of a stack, so that their bias and survey error are estimated, not averaged."""

import numpy as np

from nls_ros.models.layout import POSITION, RADIO_BIAS, STATES, axes, blank_row
from nls_ros.models.stack import Body, Stack
from nls_ros.swarm.config import Anchor, Swarm

_PREFIX = "anchor:"  # No robot's name has a colon.


def admit_anchor(stack: Stack, swarm: Swarm, anchor: Anchor, limit: int | None = None) -> int:
    """The anchor's number in the stack, which it joins if need be.

    At `limit` anchors, the one farthest from body 0 makes room, and what was learnt of it is lost.
    """
    name = _PREFIX + anchor.id
    if name not in stack.bodies:
        held = [other for other in stack.bodies if other.startswith(_PREFIX)]
        if limit is not None and len(held) >= limit:
            distances = np.linalg.norm(stack.rows[:, :3] - stack.rows[0, :3], axis=1)
            stack.remove(max(held, key=lambda other: float(distances[stack.bodies[other]])))
        row, variances = blank_row(), np.zeros(STATES)
        row[axes(POSITION)], row[RADIO_BIAS] = anchor.position, anchor.bias
        variances[axes(POSITION, swarm.dimensions)] = anchor.position_sigma**2
        variances[RADIO_BIAS] = swarm.bias_sigma(anchor) ** 2
        stack.add(name, Body(0, row, np.diag(variances)), np.flatnonzero(variances).tolist())
    return stack.bodies[name]
