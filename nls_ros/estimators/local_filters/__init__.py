"""A robot's own filter within belief propagation (Win et al., II-C and III-B), by name."""

from nls_ros.estimators.local_filters.gaussian import Extended, Kalman, LocalFilter, Unscented
from nls_ros.estimators.local_filters.particle import Particle

FILTERS: dict[str, type[LocalFilter]] = {
    "hybrid": LocalFilter,
    "kalman": Kalman,
    "extended": Extended,
    "unscented": Unscented,
    "particle": Particle,
}
