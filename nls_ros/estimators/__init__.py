"""The estimators, by name. Private: see nls_ros.api."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError

if TYPE_CHECKING:
    from nls_ros.estimators.base import Estimator

# Each is imported when it is asked for, so that a node loads the kernels of its own alone.
ESTIMATORS = {
    "joint": "joint.estimator:Joint",
    "spbp": "spbp.estimator:Spbp",
    "hbp": "hbp:Hbp",
    "prior_cut": "prior_cut.estimator:PriorCut",
    "gbp": "bp.estimator:Gbp",
    "spawn": "bp.estimator:Spawn",
    "centralized": "centralized:Centralized",
}
CENTRAL = "centralized"  # A benchmark that sees all robots, and so cannot fly


def find_estimator(name: str, *, central_allowed: bool = True) -> "type[Estimator]":
    if name == CENTRAL and not central_allowed:
        raise InputError(
            f"estimator: '{name}' is a benchmark that sees every robot's sensors, "
            "so it runs only in `nls replay` and `nls simulate`"
        )
    return _load(ESTIMATORS[name])


def estimator_of(swarm: Swarm, *, central_allowed: bool = True) -> "type[Estimator]":
    """The class that serves under a swarm's settings."""
    if swarm.estimator == "spbp" and swarm.spbp.broadcast == "asked":
        return _load("spbp.asked:AskedSpbp")
    return find_estimator(swarm.estimator, central_allowed=central_allowed)


def _load(place: str) -> "type[Estimator]":
    return resolve_name(f"{__name__}.{place}")
