"""A Gaussian over one body, and a measurement as the filter takes it."""

from typing import NamedTuple

from nls_ros.maths.arrays import Floats, Integers


class Body(NamedTuple):
    """A Gaussian over one body. The covariance spans all STATES, and is zero at the fixed ones."""

    time_ns: int
    row: Floats
    covariance: Floats

    @property
    def widest_variance(self) -> float:
        """The position's largest variance along one of the world's axes."""
        return float(max(self.covariance[0, 0], self.covariance[1, 1], self.covariance[2, 2]))


class Linearization(NamedTuple):
    """A measurement of m numbers that depend on k states, linearized at a stack's mean."""

    residual: Floats  # [m]: measured less predicted
    columns: Integers  # [k]: the states' places in the covariance, or -1 if not estimated
    jacobian: Floats  # [m, k]: of the prediction
    noise: Floats  # [m, m]
