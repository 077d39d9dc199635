"""Tell when a filter's covariance may have narrowed faster than its error."""

from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.state.body import Body
from nls_ros.swarm.samples import nanoseconds

_MOST_WIDTHS = 4.0


class Settling:
    """The first ranges from a new direction are linearized at a mean that is still far off.

    They narrow the covariance at once, and the error follows only with the next ones. That takes
    a second among anchors. Among robots alone, it takes one for each `wide_sigma` of the belief,
    if the error has also gone into a velocity or a heading.
    """

    def __init__(self, model: MotionModel, wide_sigma: float) -> None:
        self._most_widths = _MOST_WIDTHS if len(model.navigation_states) > model.dimensions else 1.0
        self._wide_sigma = wide_sigma
        self._until_ns = self._from_ns = NEVER
        self.in_doubt = False

    def excuse(self, until_ns: int) -> None:
        """A position has been given outright, so what came before this time does not count."""
        self._until_ns, self._from_ns, self.in_doubt = NEVER, until_ns, False

    def note(self, belief: Body, *, is_anchored: bool) -> None:
        widths = belief.widest_variance**0.5 / self._wide_sigma
        if belief.time_ns >= self._from_ns and widths > 1.0:
            seconds = 1.0 if is_anchored else min(widths, self._most_widths)
            self._until_ns = max(self._until_ns, belief.time_ns + nanoseconds(seconds))
        self.in_doubt = belief.time_ns < self._until_ns
