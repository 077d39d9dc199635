"""The product of range messages at each particle, for the hybrid BP of Meyer et al."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.sensors.range import geometry
from nls_ros.sensors.range.geometry import BODY, DISTANCE, FAR, NEAR, VARIANCE
from nls_ros.state.layout import STATES


@kernel("vector integers matrix matrix matrices matrix")
def ring_misfits(
    row: Floats,
    states: Integers,
    particles: Floats,
    peer_rows: Floats,
    peer_covariances: Floats,
    links: Floats,
) -> Floats:
    """Each particle's negative log likelihood of the ranges.

    A particle is what it adds to `states` of the robot's row. Links number the last peer -1. A
    peer's message is a ring about its mean, as wide as its belief is toward the particle.
    """
    misfits, point = np.zeros(len(particles)), row.copy()
    pair, link = np.empty((2, len(row))), np.empty(links.shape[1])
    for k in range(len(links)):
        peer = int(links[k, FAR + BODY])
        for j in range(len(row)):
            pair[0, j], pair[1, j] = row[j], peer_rows[peer, j]
        for j in range(len(link)):
            link[j] = links[k, j]
        link[NEAR + BODY], link[FAR + BODY] = 0.0, 1.0
        jacobian, covariance = geometry.linearize_range(pair, link)[2][1, 0], peer_covariances[peer]
        variance = link[VARIANCE]  # With all that does not depend on the bearing
        for i in range(3, STATES):
            for j in range(3, STATES):
                variance += jacobian[i] * covariance[i, j] * jacobian[j]
        for p in range(len(particles)):
            for i in range(len(states)):
                point[states[i]] = row[states[i]] + particles[p, i]
            apart = geometry.radios_apart(point, pair[1], link)
            squared, width = apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2 + 1e-12, 0.0
            for i in range(3):
                for j in range(3):
                    width += apart[i] * covariance[i, j] * apart[j]
            width = variance + width / squared
            predicted = geometry.range_over(point, pair[1], link, math.sqrt(squared))
            size = (link[DISTANCE] - predicted) ** 2 / width
            if size > OUTLIER_SIGMAS**2:  # Huber's tails
                size = OUTLIER_SIGMAS * (2.0 * math.sqrt(size) - OUTLIER_SIGMAS)
            misfits[p] += 0.5 * (size + math.log(width))
    return misfits
