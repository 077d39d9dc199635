"""A body's Gaussian as a message, and back."""

from functools import lru_cache

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.gaussians import factorize
from nls_ros.state.body import Body
from nls_ros.state.layout import ORIENTATION, POSITION, RADIO_BIAS, STATES, WIDTH, kinematics
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import Envelope, SpbpBelief

_LARGEST = 1e15  # Of any number in a belief; squares and sums of such stay finite
_FAULTS = (drops.BELIEF_NOT_FINITE, drops.BELIEF_NOT_UNIT, drops.BELIEF_NOT_POSITIVE)


def to_message(
    body: Body, states: tuple[int, ...], radios: int, envelope: Envelope, step: int, pass_index: int
) -> SpbpBelief:
    row = tuple(body.row.tolist())
    biases = row[RADIO_BIAS : RADIO_BIAS + radios]
    triangle = tuple(body.covariance.take(_triangle(states)[0]).tolist())
    return SpbpBelief(envelope, step, pass_index, *kinematics(row), biases, states, triangle)


def from_message(message: SpbpBelief, states: tuple[int, ...], radios: int) -> Body:
    """The belief of a robot that should have these states and radios, or else `Dropped`."""
    lower, places = _triangle(states)
    p, v, q, w = message.position, message.velocity, message.orientation, message.angular_velocity
    biases, triangle = message.radio_biases, message.covariance
    sizes = (len(p), len(v), len(q), len(w), len(biases), len(triangle))
    if message.states != states or sizes != (3, 3, 4, 3, radios, len(lower)):
        raise Dropped(drops.BELIEF_WRONG_SIZE)
    row, covariance = np.zeros(WIDTH), np.zeros((STATES, STATES))
    numbers = np.fromiter((*p, *v, *q, *w, *biases, *triangle), float, sum(sizes))
    if fault := _unpack(numbers, places, row, covariance):
        raise Dropped(_FAULTS[fault - 1])
    return Body(message.envelope.time_ns, row, covariance)


@kernel("vector integers vector matrix")
def _unpack(numbers: Floats, states: Integers, row: Floats, covariance: Floats) -> int:
    """Fill a body from a message's numbers. Returns 0, or the number of one of `_FAULTS`."""
    for number in numbers:
        if not abs(number) < _LARGEST:
            return 1
    size, length, taken = len(states), 0.0, 0
    radios = len(numbers) - 13 - size * (size + 1) // 2
    # The velocity follows the position, and the angular velocity the orientation.
    for start, count in ((POSITION, 6), (ORIENTATION, 7), (RADIO_BIAS, radios)):
        for i in range(count):
            row[start + i] = numbers[taken + i]
        taken += count
    for i in range(4):
        length += row[ORIENTATION + i] ** 2
    if abs(length - 1.0) > 1e-3:
        return 2
    block = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            block[i, j] = numbers[taken]
            covariance[states[i], states[j]] = covariance[states[j], states[i]] = numbers[taken]
            taken += 1
    factorize(block, size)
    for i in range(size):
        if block[i, i] == 0.0:
            return 3
    return 0


@lru_cache(maxsize=256)
def _triangle(states: tuple[int, ...]) -> tuple[Integers, Integers]:
    """The flat places of the states' lower triangle in a body's covariance, and the states."""
    places = np.array(states, np.int64)
    return np.add.outer(places * STATES, places)[np.tril_indices(len(states))], places
