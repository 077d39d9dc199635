"""Keep a trial's DDS traffic on this machine, and out of any real swarm's domain."""

import os
import random
import socket

_DOMAINS = range(40, 100)
_REACH_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
# Among a domain's ports: that of its first participant, and one that RTPS leaves free
_FIRST_PARTICIPANT, _SPARE = 10, 9

_claims: list[socket.socket] = []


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
        while _claims:
            _claims.pop().close()
        domain = next(filter(_claim, others), others[0])
    for name in _REACH_OUT:
        os.environ.pop(name, None)
    os.environ.update(localhost_only(), ROS_DOMAIN_ID=str(domain))
    return domain


def _claim(domain: int) -> bool:
    """Take a domain if it is unused. Its nodes need seconds to start, so a port stands in."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", 7400 + 250 * domain + _SPARE))
            probe.bind(("127.0.0.1", 7400 + 250 * domain + _FIRST_PARTICIPANT))
        except OSError:
            claim.close()
            return False
    _claims.append(claim)
    return True
