"""Raw radio stamps as ROS messages, which have a header and then their samples' fields.

Some drivers hold a counter in a signed number. It travels as two's complement, as a cast leaves it.
"""

import math
from dataclasses import fields
from typing import Any

from nls_ros import msg
from nls_ros.ros import topics
from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard, Stamped

TOPICS: dict[type, str] = {
    Exchange: topics.EXCHANGE,
    Burst: topics.BURST,
    Overheard: topics.PASSIVE,
    GlobalTime: topics.GLOBAL_TIME,
}
STAMP_TYPES: dict[str, Any] = {topic: getattr(msg, kind.__name__) for kind, topic in TOPICS.items()}
_KINDS = {STAMP_TYPES[topic]: kind for kind, topic in TOPICS.items()}
_FIELDS = {kind: [(field.name, field.type) for field in fields(kind)[1:]] for kind in TOPICS}
_HALF = 2**63


def read_stamps(time_ns: int, message: Any) -> Stamped:
    kind, values = _KINDS[type(message)], []
    for name, declared in _FIELDS[kind]:
        value = getattr(message, name)
        if declared not in (str, float):
            value = _signed(value) if declared is int else tuple(map(_signed, value))
        values.append(value)
    return kind(time_ns, *values)


def fill_stamps(message: Any, sample: Stamped) -> None:
    """A number that the message cannot hold becomes one that the agent will drop as well."""
    for name, declared in _FIELDS[type(sample)]:
        value = getattr(sample, name)
        if name == "global_ns":
            value = value if _fits(value) else 0
        elif declared not in (str, float):
            value = _unsigned(value) if declared is int else list(map(_unsigned, value))
        setattr(message, name, value)
    if isinstance(sample, GlobalTime) and not _fits(sample.global_ns):
        message.sigma_ns = math.nan


def _fits(number: float) -> bool:
    return isinstance(number, int) and -_HALF <= number < _HALF


def _unsigned(stamp: int) -> int:
    return stamp % (2 * _HALF) if _fits(stamp) else _HALF


def _signed(stamp: int) -> int:
    return stamp if stamp < _HALF else stamp - 2 * _HALF
