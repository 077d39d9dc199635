"""What belief propagation has found of a position, as an event of the robot's filter."""

from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.timeline.timeline import Event
from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Innovation
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step

_LEAST_SHARE, _MOST_SHARE = 1e-13, 1.0 - 1e-6  # Of the prior's variance, that is left


def evidence_event(prior: Body, mean: Floats, covariance: Floats) -> Event:
    """The linear measurement that takes the prior's position to these moments.

    Unlike the moments themselves, it stays right if a late sample changes the prior. The other
    states follow by their correlation. A belief that is wider than the prior is held to its width.
    """
    free = slice(POSITION, POSITION + len(mean))
    start = prior.row[free]
    whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance[free, free]))
    shares, directions = np.linalg.eigh(whitening @ covariance @ whitening.T)
    shares = np.clip(shares, _LEAST_SHARE, _MOST_SHARE)
    design = directions.T @ whitening
    measured, noise = design @ (mean - start) / (1.0 - shares), np.diag(shares / (1.0 - shares))

    def apply(stack: Stack) -> Sequence[Innovation]:
        places = stack.index[0, free]
        cross = design @ stack.covariance[places]
        gain = np.linalg.solve(cross[:, places] @ design.T + noise, cross).T
        residual = measured - design @ (stack.rows[0, free] - start)
        change = gain @ cross
        stack.covariance -= (change + change.T) / 2.0
        take_step(stack.rows, stack.index, gain @ residual)
        return ()

    return Event(prior.time_ns, apply)
