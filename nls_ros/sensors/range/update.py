"""Fuse a batch of ranges between the bodies of one stack, as an extended Kalman filter does."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import add_scaled, condition
from nls_ros.sensors.range import pairs
from nls_ros.sensors.range.errors import range_weight
from nls_ros.sensors.range.geometry import (
    BODY,
    DISTANCE,
    FAR,
    NEAR,
    VARIANCE,
    linearize_range,
    real_share,
)
from nls_ros.sensors.range.pairs import PAIR, PAIR_BIAS, PAIR_DRIFT, pair_error
from nls_ros.state.layout import (
    MOVING,
    POSITION,
    RANGE_DELAY,
    RANGE_OFFSET,
    RANGE_SCALE,
    STATES,
    VELOCITY,
)
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step
from nls_ros.swarm.config import Swarm

_HELD = (PAIR_DRIFT, *range(RANGE_OFFSET, STATES))  # In a robot, the first is a radio's bias.
MOST_TERMS = 30  # The states that one range can read: 15 at one end, 12 at the other, and a pair's
_CLEARED_SIGMAS = 4.0


def fuse_ranges(stack: Stack, links: Floats, swarm: Swarm) -> Floats:
    """Update the stack in place. Returns a row of a `RangeFit`'s numbers for each link.

    A range's curvature always widens its prediction. With `joint.second_order` it lengthens it too.
    """
    ranging = swarm.ranging
    options = swarm.joint.second_order, ranging.curvature_weight, ranging.drift_time, swarm.learn
    return _update(stack.rows, stack.index, stack.covariance, links, *options)


def range_terms(stack: Stack, link: Floats) -> tuple[float, Integers, Floats]:
    """A link's predicted range, the places of the states that it reads, and its Jacobian."""
    predicted, _, jacobians = linearize_range(stack.rows, link)
    places, terms = np.empty(MOST_TERMS, np.int64), np.empty((3, MOST_TERMS))
    count = list_terms(stack.index, link, jacobians, places, terms)
    return predicted + pair_error(stack.rows, link), places[:count], terms[0, :count]


@leaf
def _lengthening(covariance: Floats, places: Integers, jacobian: Floats, distance: float) -> float:
    """What the curvature adds to a range's mean: ½ tr(HP), but at most the radios' deviation."""
    across = 0.0
    for i in range(len(places)):
        for j in range(len(places)):
            both = jacobian[1, i] * jacobian[1, j] + jacobian[2, i] * jacobian[2, j]
            across += both * covariance[places[i], places[j]]
    return min(0.5 * across / max(distance, 1e-6), math.sqrt(max(across, 0.0)))


@leaf
def curvature(covariance: Floats, places: Integers, jacobian: Floats, distance: float) -> float:
    """The variance that a range's curvature causes: ½ tr(HPHP), with H the Hessian."""
    first, mixed, second = 0.0, 0.0, 0.0
    for i in range(len(places)):
        for j in range(len(places)):
            entry = covariance[places[i], places[j]]
            first += jacobian[1, i] * entry * jacobian[1, j]
            mixed += jacobian[1, i] * entry * jacobian[2, j]
            second += jacobian[2, i] * entry * jacobian[2, j]
    across = first * first + 2.0 * mixed * mixed + second * second
    # The expansion fails once the radios may be on either side of each other. A range cannot vary
    # by more than the radios do, which bounds the term.
    return min(0.5 * across / max(distance * distance, 1e-12), max(first + second, 0.0))


@leaf
def list_terms(
    index: Integers, link: Floats, jacobians: Floats, places: Integers, jacobian: Floats
) -> int:
    """List the estimated states that a range reads, with its Jacobian. Returns how many."""
    count = 0
    for side in range(2):
        body = int(link[(FAR if side else NEAR) + BODY])
        for state in range(STATES):
            size = 0.0
            for k in range(3):
                jacobian[k, count] = jacobians[side, k, state]
                size += abs(jacobian[k, count])
            places[count] = index[body, state]
            count += size > 0.0 and places[count] >= 0
    for state in (PAIR_BIAS, PAIR_DRIFT):
        if link[PAIR] >= 0 and index[int(link[PAIR]), state] >= 0:
            places[count] = index[int(link[PAIR]), state]
            jacobian[0, count], jacobian[1, count], jacobian[2, count] = 1.0, 0.0, 0.0
            count += 1
    return count


@helper
def _held_places(rows: Floats, index: Integers) -> Integers:
    """The places of the range errors of all that has long been still. Anchors go with the rest."""
    places, count = np.empty(index.size, np.int64), 0
    least, most = 0.0, 0.0
    for body in range(len(index)):
        least, most = min(least, rows[body, MOVING]), max(most, rows[body, MOVING])
    is_quiet = least < 0.0 and most < 1.0
    for body in range(len(index)):
        is_held = rows[body, MOVING] < 0.0 or (is_quiet and rows[body, MOVING] == 0.0)
        for state in _HELD:
            if is_held and index[body, state] >= 0:
                places[count] = index[body, state]
                count += 1
    return places[:count]


@helper
def correct_by_ranges(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    cross: Floats,
    innovation_covariance: Floats,
    residuals: Floats,
) -> None:
    """Update a stack, as `condition` does, but learn nothing from the filter's own corrections.

    What has long been still has no more to tell of its errors, and their estimates would only
    wander. So they count, but are not updated (Schmidt). And ranges tell the position less the
    delay times the velocity, so the covariance is carried along with a correction of the velocity.
    """
    held = _held_places(rows, index)
    before = np.empty((len(held), len(held)))
    for i in range(len(held)):
        for j in range(len(held)):
            before[i, j] = covariance[held[i], held[j]]
    step = condition(covariance, cross, innovation_covariance, residuals)
    for i in range(len(held)):
        step[held[i]] = 0.0
        for j in range(len(held)):
            covariance[held[i], held[j]] = before[i, j]
    take_step(rows, index, step)
    for body in range(len(index)):
        delay, share = index[body, RANGE_DELAY], real_share(rows[body])
        for i in range(3 if delay >= 0 else 0):
            place, velocity = index[body, POSITION + i], index[body, VELOCITY + i]
            if velocity >= 0:
                add_scaled(covariance[place], share * step[velocity], covariance[delay])
                covariance[place, place] += share * step[velocity] * covariance[place, delay]
                for j in range(len(covariance)):
                    covariance[j, place] = covariance[place, j]


@helper
def predict_ranges(
    rows: Floats, index: Integers, covariance: Floats, links: Floats, second_order: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """The links' ranges, their covariance with the state and their own, and their `curvature`."""
    count = len(links)
    predicted, curvatures = np.empty(count), np.empty(count)
    cross, own = np.zeros((count, len(covariance))), np.zeros((count, count))
    places, jacobian = np.empty(MOST_TERMS, np.int64), np.empty((3, MOST_TERMS))
    for k in range(count):
        length, distance, jacobians = linearize_range(rows, links[k])
        predicted[k] = length + pair_error(rows, links[k])
        jacobians[0, 0, RANGE_SCALE] = pairs.steady_length(rows, links[k], distance)
        terms = list_terms(index, links[k], jacobians, places, jacobian)
        for i in range(terms):
            add_scaled(cross[k], jacobian[0, i], covariance[places[i]])
        for other in range(k + 1):
            for i in range(terms):
                own[k, other] += jacobian[0, i] * cross[other, places[i]]
            own[other, k] = own[k, other]
        curvatures[k] = curvature(covariance, places[:terms], jacobian, distance)
        if second_order:
            predicted[k] += _lengthening(covariance, places[:terms], jacobian, distance)
    return predicted, cross, own, curvatures


@leaf
def _slow_place(index: Integers, link: Floats) -> int:
    return index[int(link[PAIR]), PAIR_DRIFT] if link[PAIR] >= 0 else -1


@kernel("matrix table matrix matrix bool float float bool")
def _update(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    links: Floats,
    second_order: bool,
    curvature_weight: float,
    time_constant: float,
    learnt: bool,
) -> Floats:
    count = len(links)
    for k in range(count - 1, -1, -1):
        if _slow_place(index, links[k]) >= 0:
            pairs.advance_pair(rows, index, covariance, links[k], time_constant, learnt)
    predicted, cross, innovation_covariance, curvatures = predict_ranges(
        rows, index, covariance, links, second_order
    )
    residuals, fits = np.empty(count), np.zeros((count, 6))
    for k in range(count):
        variance = max(innovation_covariance[k, k], 0.0) + links[k, VARIANCE]
        variance += curvature_weight * curvatures[k]
        residuals[k] = links[k, DISTANCE] - predicted[k]
        fits[k, 0], fits[k, 1] = residuals[k] / math.sqrt(variance), math.sqrt(variance)
        innovation_covariance[k, k] = variance / range_weight(residuals[k], variance)
    correct_by_ranges(rows, index, covariance, cross, innovation_covariance, residuals)
    for k in range(count):
        place = _slow_place(index, links[k])
        if place >= 0:
            row = rows[int(links[k, PAIR])]
            fits[k, 2], fits[k, 3] = row[PAIR_DRIFT], covariance[place, place]
            fits[k, 4], fits[k, 5] = row[pairs.PRIOR], row[pairs.AGE]
    return fits
