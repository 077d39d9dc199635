"""The benchmark: the filter of `joint`, over all robots at once, with every sample as it comes."""

from nls_ros.estimators.base import Context
from nls_ros.estimators.stepped.estimator import SteppedEstimator
from nls_ros.estimators.stepped.step import Stepper
from nls_ros.estimators.stepped.window import Window
from nls_ros.state.body import Body
from nls_ros.swarm.samples import nanoseconds

_MOST_PAIRS = 1024
_MOST_SHARERS = 20  # Robots that start from the same anchors


class Centralized(SteppedEstimator):
    """One robot's view of the filter that all share. It keeps every correlation."""

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        assert context.shared is not None
        swarm = context.roster.swarm
        if "window" not in context.shared:
            clocks = len(context.roster.clock_numbers)
            stepper = Stepper(context.roster, len(swarm.anchors), _MOST_PAIRS, clocks)
            start_ns = prior.time_ns - context.roster.late_ns
            context.shared["window"] = Window(stepper, nanoseconds(swarm.joint.step), start_ns)
        if not independent:  # As covariance intersection would, with equal weights
            covariance = prior.covariance.copy()
            covariance[:3, :3] *= min(len(swarm.robots), _MOST_SHARERS)
            prior = Body(prior.time_ns, prior.row, covariance)
        super().__init__(context, prior, context.shared["window"], open_ns=0)
