"""Tell the drops that are faults from those that a healthy swarm has too."""

import re
from collections import Counter
from functools import cache

from nls_ros.swarm.faults import Fault, fault

# A robot starts, or meets more radios than it keeps. Others are named by a fault of their own.
_NO_FAULT = re.compile(
    "neighbourhood|sent no belief|usable belief|local prior|no room|narrower prior|does not use"
    "|message is a repeat|whose clock is|^(range|exchange|burst|overheard|global time) names an"
)
# No sound driver or peer ever gives one of these.
_INVALID = re.compile(
    "finite|invalid|wrong s|positive|quaternion|negative|unknown|another|decoded|flood|map frame"
    "|lacks|no position|not between|not of|whole number|absurd"
)
_FEWEST = 10
_SHARE = 0.2  # Of the samples, which the other causes must take
_REMEDIES = {
    "another": "Give every robot the same swarm file, settings and version of nls_ros.",
    "unknown robot": "Give every robot the same swarm file, or other swarms another ROS_DOMAIN_ID.",
    "no position": "Give the anchor a position, or find it with `nls survey`.",
    "late window": "Stamp with the host's clock, and shorten the delay or raise agent.late_window.",
    "future": "Stamp with the host's clock.",
    "repeat": "Give each sample once, with a stamp of its own.",
    "flood|too many": "Lower the sender's rate.",
    "map frame": "Publish it in the frame that the parameter map_frame names.",
    "joint.window|prior_cut.instants": "Shorten the link's delay, or raise that setting.",
    "wraps": "Stamp each sample as it is read, or use a 40-bit counter.",
    "skew|stamp that|stamps that": "Check ranging.protocol and ranging.counter_bits.",
    "message|belief|report|instant|prior": "Check the version and the health of the other nodes.",
}


def drop_faults(recent: Counter[str], readings: int, others: int) -> list[Fault]:
    """From the drops of some seconds, in which so many motion readings and other samples came."""
    found = []
    for cause, count in recent.items():
        kind, remedy = _classify(cause)
        of = readings if cause.startswith("motion") else others
        if kind == "invalid" or (kind and count >= max(_FEWEST, _SHARE * of)):
            found.append(fault(kind, cause, f"{count} dropped in a few seconds: {cause}", remedy))
    return found


@cache
def _classify(cause: str) -> tuple[str, str]:
    """The kind of fault that a cause may be, if any, and its own remedy, if any."""
    if _NO_FAULT.search(cause):
        return "", ""
    remedy = next((text for words, text in _REMEDIES.items() if re.search(words, cause)), "")
    return "invalid" if _INVALID.search(cause) else "dropping", remedy
