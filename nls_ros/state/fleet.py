"""The errors that a swarm's robots have in common, as one more body of a stack.

Radios of one make have much the same offset, scale and delay. So each robot's is the fleet's plus
a small part of its own, and what one robot finds out serves all.
"""

import numpy as np

from nls_ros.state.body import Body, Linearization
from nls_ros.state.layout import STATES, blank_row
from nls_ros.state.parameters import Layout
from nls_ros.state.stack import Stack

FLEET = "fleet:"
_DIFFERENCE = np.array([[1.0, -1.0]])


def join_fleet(stack: Stack, name: str, layout: Layout, *, at_prior: bool) -> None:
    """Tie the parameters of a robot that has just been added to the fleet's.

    If they are still `at_prior`, this is exact. Otherwise the two are told that they are alike.
    """
    if not layout.shared:
        return
    if FLEET not in stack.bodies:
        stack.add(FLEET, Body(0, blank_row(), np.zeros((STATES, STATES))), [])
    robot, fleet, prior = stack.bodies[name], stack.bodies[FLEET], layout.prior().covariance
    for column, shared in layout.shared.items():
        if stack.index[fleet, column] < 0:
            stack.add_state(fleet, column)
            stack.fade(fleet, column, 0.0, decay=0.0, noise=shared)
        own, common = places = stack.index[[robot, fleet], column]
        rest, covariance = prior[column, column] - shared, stack.covariance
        if at_prior:
            stack.rows[robot, column] = stack.rows[fleet, column]
            covariance[own] = covariance[common]
            covariance[:, own] = covariance[:, common]
            covariance[own, own] += rest
        else:
            apart = stack.rows[[fleet], column] - stack.rows[robot, column]
            stack.update(Linearization(apart, places, _DIFFERENCE, np.array([[rest]])))
