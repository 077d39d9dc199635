"""Tell when a filter's covariance may have narrowed faster than its error."""

from nls_ros.motion.inputs import NEVER
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND

_SETTLING_NS = SECOND


class Settling:
    """The first ranges from a new direction are linearized at a mean that is still far off.

    They narrow the covariance at once, and the error follows only with the next ones.
    """

    def __init__(self, wide_sigma: float) -> None:
        self._wide_sigma = wide_sigma
        self._wide_ns = self._from_ns = NEVER
        self.in_doubt = False

    def excuse(self, until_ns: int) -> None:
        """A position has been given outright, so what came before this time does not count."""
        self._wide_ns, self._from_ns, self.in_doubt = NEVER, until_ns, False

    def note(self, belief: Body) -> None:
        if belief.time_ns >= self._from_ns and belief.widest_variance > self._wide_sigma**2:
            self._wide_ns = belief.time_ns
        self.in_doubt = belief.time_ns < self._wide_ns + _SETTLING_NS
