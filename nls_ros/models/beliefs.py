"""A body's Gaussian as a message, and back."""

from functools import lru_cache

import numpy as np

from nls_ros.maths.arrays import Integers
from nls_ros.maths.gaussians import is_positive_definite
from nls_ros.models.layout import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    KINEMATIC,
    MANOEUVRE,
    ORIENTATION,
    POSITION,
    RADIO_BIAS,
    STATES,
    VELOCITY,
    WIDTH,
)
from nls_ros.models.motion.base import MotionModel
from nls_ros.models.stack import Body
from nls_ros.swarm.config import MAX_RADIOS
from nls_ros.swarm.messages import Envelope, SpbpBelief

_LARGEST = 1e15  # Of any number in a belief; squares and sums of such stay finite
_BEFORE_RADIOS = (0.0,) * (RADIO_BIAS - ATTITUDE)
_AFTER_RATES = (0.0,) * (WIDTH - MANOEUVRE)


class BadBelief(ValueError):
    """The message is not a valid Gaussian. The text is the cause, as it is counted."""


def shared_states(model: MotionModel) -> tuple[int, ...]:
    """The states on which the model's ranges depend (Meyer et al.'s λ)."""
    end = KINEMATIC if model.has_lever_arms else ATTITUDE
    return tuple(state for state in model.states if state < end or state >= RADIO_BIAS)


def to_message(
    body: Body, states: tuple[int, ...], radios: int, envelope: Envelope, step: int, pass_index: int
) -> SpbpBelief:
    row = tuple(body.row.tolist())
    return SpbpBelief(
        envelope,
        step,
        pass_index,
        position=row[POSITION : POSITION + 3],
        velocity=row[VELOCITY : VELOCITY + 3],
        orientation=row[ORIENTATION : ORIENTATION + 4],
        angular_velocity=row[ANGULAR_VELOCITY : ANGULAR_VELOCITY + 3],
        radio_biases=row[RADIO_BIAS : RADIO_BIAS + radios],
        states=states,
        covariance=tuple(body.covariance.take(_triangle(states)[0]).tolist()),
    )


def from_message(message: SpbpBelief, states: tuple[int, ...], radios: int) -> Body:
    """The belief of a robot that should have these states and radios, or else `BadBelief`."""
    lower, upper, block = _triangle(states)
    vectors = (message.position, message.velocity, message.orientation, message.angular_velocity)
    sizes = tuple(map(len, (*vectors, message.radio_biases, message.covariance)))
    if message.states != states or sizes != (3, 3, 4, 3, radios, len(lower)):
        raise BadBelief("belief of the wrong size for its robot")
    numbers = np.array(
        (
            *message.position,
            *message.velocity,
            *_BEFORE_RADIOS,
            *message.radio_biases,
            *(0.0,) * (MAX_RADIOS - radios),
            *message.orientation,
            *message.angular_velocity,
            *_AFTER_RATES,
            *message.covariance,
        ),
        float,
    )
    if not np.abs(numbers).max() < _LARGEST:
        raise BadBelief("belief is not finite")
    if abs(sum(part * part for part in message.orientation) - 1.0) > 1e-3:
        raise BadBelief("belief's orientation is not a unit quaternion")
    covariance = np.zeros(STATES * STATES)
    covariance[lower] = covariance[upper] = numbers[-len(lower) :]
    if not is_positive_definite(covariance[block]):
        raise BadBelief("belief's covariance is not positive definite")
    return Body(
        message.envelope.time_ns, numbers[: -len(lower)], covariance.reshape(STATES, STATES)
    )


@lru_cache(maxsize=256)
def _triangle(states: tuple[int, ...]) -> tuple[Integers, Integers, Integers]:
    """Flat places in a body's covariance: of the states' lower triangle, its mirror, and all."""
    block = np.add.outer(np.array(states, np.int64) * STATES, states)
    triangle = np.tril_indices(len(states))
    return block[triangle], block.T[triangle], block
