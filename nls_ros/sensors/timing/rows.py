"""A clock as a body of a stack: its row, and the kernels that move and measure it.

The states say how far the clock's counter is ahead of a reference that nothing observes, and are in
light-metres, so that they are of a size with ranges. They hold at the clock's last reading, and
move with its own ticks. In those terms two counters' readings are a linear measurement.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.gaussians import OUTLIER_SIGMAS, add_scaled
from nls_ros.radio.ticks import LIGHT
from nls_ros.sensors.range.geometry import linearize_range
from nls_ros.sensors.range.update import MOST_TERMS, curvature, list_terms
from nls_ros.state.parameters import Layout, Parameter
from nls_ros.state.update import take_step

_NAMES = "offset skew ramp ticks count lateness island born_us strikes noise unheard"
_LAYOUT = Layout(map(Parameter, _NAMES.split()))
(
    OFFSET,  # These three are estimated. The rest are known exactly.
    SKEW,
    RAMP,
    TICKS,  # The last reading, wrapped
    COUNT,  # The same in seconds and not wrapped, so that less the offset it is the reference
    LATENESS,  # s, by which that reading's host time was later than the usual
    ISLAND,  # Clocks can be compared only within an island, which has its own reference.
    BORN_US,  # The host time at which it entered
    STRIKES,  # Readings in a row that did not fit
    NOISE,  # The logarithm of the factor on its model's noise
    UNHEARD,  # s, for which it had been known only from other robots' beliefs
) = (_LAYOUT.columns(name).start for name in _NAMES.split())


@kernel("matrix table matrix int vector matrix matrix float")
def propagate(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    mean: Floats,
    jacobian: Floats,
    noise: Floats,
    noise_scale: float,
) -> None:
    """Apply what a clock model has predicted, in its units."""
    rows[body, OFFSET] += LIGHT * mean[0]
    rows[body, SKEW], rows[body, RAMP] = LIGHT * mean[1], LIGHT * mean[2]
    first = index[body, OFFSET]
    for j in range(len(covariance)):
        a, b, c = covariance[first, j], covariance[first + 1, j], covariance[first + 2, j]
        for i in range(3):
            covariance[first + i, j] = jacobian[i, 0] * a + jacobian[i, 1] * b + jacobian[i, 2] * c
    for i in range(3):
        row = covariance[first + i]
        a, b, c = row[first], row[first + 1], row[first + 2]
        for j in range(i + 1):
            row[first + j] = jacobian[j, 0] * a + jacobian[j, 1] * b + jacobian[j, 2] * c
            row[first + j] += noise_scale * LIGHT * LIGHT * noise[i, j]
    for i in range(2, -1, -1):
        for j in range(len(covariance)):
            if not first + i < j < first + 3:
                covariance[j, first + i] = covariance[first + i, j]


@kernel("matrix table matrix matrix matrix float float")
def fuse_sum(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    terms: Floats,
    links: Floats,
    measured: float,
    variance: float,
) -> float:
    """Fuse one number: a sum of states, plus the first link's range, less the second's.

    `terms` has rows of a body, a state and its coefficient. Returns the residual in sigmas.
    """
    size, count = len(covariance), 0
    places = np.empty(len(terms) + MOST_TERMS * len(links), np.int64)
    jacobian, residual = np.empty(len(places)), measured
    for term in terms:
        body, state = int(term[0]), int(term[1])
        places[count], jacobian[count] = index[body, state], term[2]
        residual -= term[2] * rows[body, state]
        count += 1
    for k in range(len(links)):
        sign = -1.0 if k else 1.0
        predicted, distance, jacobians = linearize_range(rows, links[k])
        own_places, range_jacobian = np.empty(MOST_TERMS, np.int64), np.empty((3, MOST_TERMS))
        read = list_terms(index, links[k], jacobians, own_places, range_jacobian)
        variance += curvature(covariance, own_places[:read], range_jacobian, distance)
        residual -= sign * predicted
        for i in range(read):
            places[count], jacobian[count] = own_places[i], sign * range_jacobian[0, i]
            count += 1

    cross, predicted_variance = np.zeros(size), 0.0
    for i in range(count):
        add_scaled(cross, jacobian[i], covariance[places[i]])
    for i in range(count):
        predicted_variance += jacobian[i] * cross[places[i]]
    deviation = math.sqrt(max(predicted_variance, 0.0) + variance)
    sigmas = residual / deviation
    deviation *= max(1.0, abs(sigmas) / OUTLIER_SIGMAS)
    for i in range(size):
        cross[i] /= deviation
    # Until a one-way packet ties them, clocks and positions are apart, and most rows are skipped.
    for i in range(size):
        if cross[i] != 0.0:
            add_scaled(covariance[i], -cross[i], cross)
    for i in range(size):
        cross[i] *= residual / deviation
    take_step(rows, index, cross)
    return sigmas
