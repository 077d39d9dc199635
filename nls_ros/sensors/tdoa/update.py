"""Fuse a round of differences. Each is one link's range less another's, with their errors."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel
from nls_ros.maths.gaussians import add_scaled
from nls_ros.sensors.links import advance_pairs, copy_slow_errors
from nls_ros.sensors.range.errors import range_weight
from nls_ros.sensors.range.geometry import VARIANCE
from nls_ros.sensors.range.update import correct_by_ranges, predict_ranges

# The columns of a table of differences. The first two are rows in the table of links.
FIRST, SECOND, METRES, SIGMA, USUAL = range(5)
# The share of a difference's variance that comes of its two packets. The rest is its own, as from
# the anchors' synchronization, so that a closed ring of differences is never taken as exact.
_OF_PACKETS = 0.8


@helper
def noise_of(differences: Floats, link_variances: Floats) -> Floats:
    """The covariance of the differences' noise, with some further variance of each link."""
    count = len(differences)
    noise = np.zeros((count, count))
    for k in range(count):
        for other in range(count):
            of_packet = 0.5 * _OF_PACKETS * differences[k, SIGMA] * differences[other, SIGMA]
            for end in (FIRST, SECOND):
                for other_end in (FIRST, SECOND):
                    if differences[k, end] == differences[other, other_end]:
                        shared = of_packet + link_variances[int(differences[k, end])]
                        noise[k, other] += shared if end == other_end else -shared
        noise[k, k] += (1.0 - _OF_PACKETS) * differences[k, SIGMA] ** 2
    return noise


@kernel("matrix table matrix matrix matrix float bool")
def fuse_differences(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    links: Floats,
    differences: Floats,
    time_constant: float,
    learnt: bool,
) -> tuple[Floats, Floats]:
    """Update a stack in place.

    Returns each difference's residual in sigmas with its predicted deviation, and each link's slow
    error as a `RangeFit` has it.
    """
    advance_pairs(rows, index, covariance, links, time_constant, learnt)
    predicted, link_cross, of_links, variances = predict_ranges(
        rows, index, covariance, links, False
    )
    for k in range(len(links)):
        variances[k] += links[k, VARIANCE]
    count, innovation_covariance = len(differences), noise_of(differences, variances)
    residuals, fits = np.empty(count), np.empty((count, 2))
    cross = np.zeros((count, len(covariance)))
    for k in range(count):
        a, b = int(differences[k, FIRST]), int(differences[k, SECOND])
        residuals[k] = differences[k, METRES] - predicted[b] + predicted[a]
        add_scaled(cross[k], 1.0, link_cross[b])
        add_scaled(cross[k], -1.0, link_cross[a])
        for other in range(k + 1):
            c, d = int(differences[other, FIRST]), int(differences[other, SECOND])
            shared = of_links[b, d] - of_links[b, c] - of_links[a, d] + of_links[a, c]
            innovation_covariance[k, other] += max(shared, 0.0) if other == k else shared
        fits[k, 1] = math.sqrt(innovation_covariance[k, k])
        fits[k, 0] = residuals[k] / fits[k, 1]
        # Whichever way it misses, one of its two paths may be blocked.
        usual = fits[k, 1] ** 2 - differences[k, SIGMA] ** 2 + differences[k, USUAL] ** 2
        innovation_covariance[k, k] /= range_weight(abs(residuals[k]), usual)
    correct_by_ranges(rows, index, covariance, cross, innovation_covariance, residuals)
    slow = np.zeros((len(links), 4))
    copy_slow_errors(rows, index, covariance, links, slow)
    return fits, slow
