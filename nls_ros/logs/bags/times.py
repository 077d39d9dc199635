"""Put all topics of a bag on one clock.

That is the clock of the stamps, since a bag may have been recorded from a replay weeks later. The
recorder's times stand in where a stamp is missing or on another clock, less their usual lag.
"""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Integers
from nls_ros.swarm.samples import SECOND

_UNIX_NS = 10**9 * SECOND  # An earlier stamp counts from a boot, or from a simulation's start.
_OTHER_CLOCK_NS = 3600 * SECOND
_NOTABLE_NS = SECOND
_STRETCH_NS = 10 * SECOND  # A crystal drifts 0.2 ms in this, and some message is quick.


class TopicTimes(NamedTuple):
    """In order of arrival."""

    topic: str
    received_ns: Integers
    stamps_ns: Integers  # 0 where there is none
    from_device: bool


def on_one_clock(topics: list[TopicTimes], warnings: list[str]) -> list[Integers]:
    known_ns, lags_ns = _usual_lags(topics)
    times = []
    for topic, received_ns, stamps_ns, from_device in topics:
        # Differences are small enough for a float to hold them to the nanosecond.
        change = np.interp(received_ns - known_ns[0], known_ns - known_ns[0], lags_ns - lags_ns[0])
        arrived_ns = received_ns - lags_ns[0] - change.round().astype(np.int64)
        stamped = stamps_ns > 0
        if from_device:
            arrived_ns[stamped] = _from_device(stamps_ns[stamped], arrived_ns[stamped])
            times.append(arrived_ns)
            continue
        good = stamped & (np.abs(stamps_ns - arrived_ns) < _OTHER_CLOCK_NS)
        times.append(np.where(good, stamps_ns, arrived_ns))
        if not good.all():
            cause = f"{np.sum(~good)} of {len(good)} stamps are missing or on another clock"
            warnings.append(f"{topic}: {cause}; the times of recording stand in")
        if good.any() and abs(ahead := np.median((stamps_ns - arrived_ns)[good])) > _NOTABLE_NS:
            cause = f"its stamps are {ahead / SECOND:+.1f} s from the others'"
            warnings.append(f"{topic}: {cause}; if its host's clock was off, set 'clock: device'")
    return times


def _usual_lags(topics: list[TopicTimes]) -> tuple[Integers, Integers]:
    """Times of recording, and the median lag behind the stamps around each."""
    hosts = [own for own in topics if not own.from_device]
    received_ns = np.concatenate([np.empty(0, np.int64), *(own.received_ns for own in hosts)])
    stamps_ns = np.concatenate([np.empty(0, np.int64), *(own.stamps_ns for own in hosts)])
    trusted = stamps_ns > (_UNIX_NS if (stamps_ns > _UNIX_NS).any() else 0)
    if not trusted.any():
        return np.zeros(1, np.int64), np.zeros(1, np.int64)
    lags_ns = received_ns - stamps_ns
    trusted &= np.abs(lags_ns - _middle(lags_ns[trusted])) < _OTHER_CLOCK_NS
    order = np.flatnonzero(trusted)[received_ns[trusted].argsort()]
    seconds = np.split(order, np.flatnonzero(np.diff(received_ns[order] // SECOND)) + 1)
    return (
        np.array([_middle(received_ns[rows]) for rows in seconds]),
        np.array([_middle(lags_ns[rows]) for rows in seconds]),
    )


def _from_device(stamps_ns: Integers, arrived_ns: Integers) -> Integers:
    """Keep the device's spacing, which has no jitter, and go by its quickest messages."""
    times_ns = stamps_ns.copy()
    restarts = (np.diff(stamps_ns) < -_NOTABLE_NS) | (
        np.abs(np.diff(stamps_ns - arrived_ns)) > _STRETCH_NS
    )
    for run in np.split(np.arange(len(stamps_ns)), np.flatnonzero(restarts) + 1):
        if len(run):
            since_ns, lags_ns = stamps_ns[run] - stamps_ns[run[0]], (arrived_ns - stamps_ns)[run]
            count = int(np.clip(since_ns[-1] // _STRETCH_NS, 1, len(run)))
            stretches = np.array_split(np.arange(len(run)), count)
            quickest = [rows[lags_ns[rows].argmin()] for rows in stretches]
            least_ns = lags_ns.min()
            drift = np.interp(since_ns, since_ns[quickest], lags_ns[quickest] - least_ns)
            times_ns[run] += least_ns + drift.round().astype(np.int64)
    return times_ns


def _middle(values: Integers) -> int:
    """A median that stays an integer."""
    return int(np.sort(values)[len(values) // 2])
