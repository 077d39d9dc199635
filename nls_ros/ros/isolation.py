"""Keep a trial's DDS traffic on this machine, and out of any real swarm's domain."""

import os
import random
import socket

_DOMAINS = range(40, 100)
_REACH_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


def localhost_only() -> dict[str, str]:
    """The environment variables that confine discovery to this machine."""
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


def isolate(domain: int | None = None) -> int:
    """Confine this process and its children, by default to an unused domain, which is returned."""
    if domain is None:
        others = [d for d in _DOMAINS if str(d) != os.environ.get("ROS_DOMAIN_ID")]
        random.SystemRandom().shuffle(others)
        domain = next(filter(_is_unused, others), others[0])
    for name in _REACH_OUT:
        os.environ.pop(name, None)
    os.environ.update(localhost_only(), ROS_DOMAIN_ID=str(domain))
    return domain


def _is_unused(domain: int) -> bool:
    """Whether the port that RTPS gives the domain's first participant is free."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7400 + 250 * domain + 10))
        except OSError:
            return False
    return True
