"""The estimators, by name. Private: see nls_ros.api."""

from nls_ros.estimators.base import Estimator
from nls_ros.estimators.bp.estimator import Gbp, Spawn
from nls_ros.estimators.centralized import Centralized
from nls_ros.estimators.hbp import Hbp
from nls_ros.estimators.joint.estimator import Joint
from nls_ros.estimators.prior_cut.estimator import PriorCut
from nls_ros.estimators.spbp import Spbp
from nls_ros.estimators.spbp_asked import AskedSpbp
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError

ESTIMATORS: dict[str, type[Estimator]] = {
    "joint": Joint,
    "spbp": Spbp,
    "hbp": Hbp,
    "prior_cut": PriorCut,
    "gbp": Gbp,
    "spawn": Spawn,
    "centralized": Centralized,
}


def find_estimator(name: str, *, central_allowed: bool = True) -> type[Estimator]:
    if ESTIMATORS[name].central and not central_allowed:
        raise InputError(
            f"estimator: '{name}' is a benchmark that sees every robot's sensors, "
            "so it runs only in `nls replay` and `nls simulate`"
        )
    return ESTIMATORS[name]


def estimator_of(swarm: Swarm, *, central_allowed: bool = True) -> type[Estimator]:
    """The class that serves under a swarm's settings."""
    if swarm.estimator == "spbp" and swarm.spbp.broadcast == "asked":
        return AskedSpbp
    return find_estimator(swarm.estimator, central_allowed=central_allowed)
