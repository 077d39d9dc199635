"""The benchmark: one extended Kalman filter over all robots and anchors."""

from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.base import Context, Innovation
from nls_ros.estimators.filtering import FilterEstimator
from nls_ros.estimators.timeline import Event, Timeline
from nls_ros.models.anchors import admit_anchor
from nls_ros.models.ranges import extended_update, link_end
from nls_ros.models.stack import Body, Stack
from nls_ros.swarm.samples import Range


class Centralized(FilterEstimator):
    """One robot's view of the filter that all share. It keeps every correlation."""

    central = True

    def __init__(self, context: Context, prior: Body) -> None:
        assert context.shared is not None
        super().__init__(context, prior, context.shared.setdefault("timeline", Timeline()))

    def add_range(self, sample: Range) -> None:
        roster = self._roster
        near, far = roster.mounts[sample.from_id], roster.mounts[sample.to_id]

        def apply(stack: Stack) -> Sequence[Innovation]:
            if far.robot is None:
                far_body = admit_anchor(
                    stack, roster.swarm, roster.anchors[sample.to_id], sample.time_ns
                )
            elif far.robot in stack.bodies:
                far_body = stack.bodies[far.robot]
            else:
                return ()  # That robot has no position yet.
            ends = link_end(stack.bodies[self._name], near) + link_end(far_body, far)
            link = np.array((*ends, sample.distance, sample.sigma**2))
            sigmas = extended_update(stack.rows, stack.index, stack.covariance, link)
            return (Innovation(sample, sigmas),)

        robots = (self._name,) if far.robot is None else (self._name, far.robot)
        self._timeline.insert(Event(sample.time_ns, robots, apply))
