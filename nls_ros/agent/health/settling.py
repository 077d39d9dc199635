"""Tell when a filter's covariance may have narrowed faster than its error."""

from nls_ros.motion.inputs import NEVER
from nls_ros.state.body import Body
from nls_ros.swarm.samples import nanoseconds

_MOST_WIDTHS = 4.0


class Settling:
    """The first ranges from a new direction are linearized at a mean that is still far off.

    They narrow the covariance at once, and the error follows only with the next ones. That takes
    a second among anchors. Among robots alone, it takes one for each `wide_sigma` of the belief.
    """

    def __init__(self, wide_sigma: float) -> None:
        self._wide_sigma = wide_sigma
        self._until_ns = self._from_ns = NEVER
        self.in_doubt = False

    def excuse(self, until_ns: int) -> None:
        """A position has been given outright, so what came before this time does not count."""
        self._until_ns, self._from_ns, self.in_doubt = NEVER, until_ns, False

    def note(self, belief: Body, *, is_anchored: bool) -> None:
        widths = min(belief.widest_variance**0.5 / self._wide_sigma, _MOST_WIDTHS)
        if belief.time_ns >= self._from_ns and widths > 1.0:
            settled_ns = belief.time_ns + nanoseconds(1.0 if is_anchored else widths)
            self._until_ns = max(self._until_ns, settled_ns)
        self.in_doubt = belief.time_ns < self._until_ns
