"""Arithmetic on a counter that wraps."""

from typing import TypeVar

from nls_ros.swarm.samples import SECOND

TICKS_PER_SECOND = 128 * 499_200_000
TICK = 1.0 / TICKS_PER_SECOND  # s
LIGHT = 299_702_547.0  # m/s, in air
METRES_PER_TICK = LIGHT * TICK

Number = TypeVar("Number", int, float)
HOST_ERROR = 1.0  # s; a counter that misses the host's time by more has jumped


def signed(difference: Number, modulus: int) -> Number:
    """The value nearest zero that equals a difference, modulo the counter."""
    return difference - modulus * round(difference / modulus)


def elapsed_ticks(difference: Number, roughly_ns: int, modulus: int) -> Number:
    """The ticks between two readings, with as many wraps as best fit the host's time."""
    return difference + modulus * round((ticks_in(roughly_ns) - difference) / modulus)


def ticks_in(duration_ns: int) -> int:
    """Convert nanoseconds to the nearest tick, without overflow even for a NumPy integer."""
    return (int(duration_ns) * TICKS_PER_SECOND + SECOND // 2) // SECOND


def nanoseconds_in(ticks: int) -> int:
    return (int(ticks) * SECOND + TICKS_PER_SECOND // 2) // TICKS_PER_SECOND
