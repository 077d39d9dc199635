"""An agent that a simulation of many robots can leave asleep between its turns."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, cast

import numpy as np

from nls_ros.agent.agent import Agent
from nls_ros.estimators.base import Sleeps
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import FOREVER
from nls_ros.motion.rows import MARK_COVARIANCE, MARK_WIDTH
from nls_ros.operation.candidates import Adverts
from nls_ros.state.layout import YAW
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import Sample

# What an estimate's mark has after the columns of `motion.rows`
MARK_YAW_VARIANCE, MARK_BOUND, ESTIMATE_WIDTH = range(MARK_WIDTH, MARK_WIDTH + 3)


class FastForward(Agent):
    """Computes what an `Agent` would, in fewer and longer steps. Only a simulator uses it."""

    heard: Adverts | None = None  # For the next step, in place of a message for each advert

    @property
    def turn_ns(self) -> int:
        """The time from which a step reads adverts."""
        return FOREVER if self._scheduler is None else self._scheduler.turn_ns

    @property
    def due_ns(self) -> int:
        """The time until which the agent may be left alone, if only motion readings come."""
        tracker, scheduler = self._tracker, self._scheduler
        busy = tracker.finder.search.active or tracker.velocity.active or self._time.active
        if busy or scheduler is None or tracker.estimator is None or not self._sleeps:
            return self._now_ns or 0
        return min(cast(Sleeps, tracker.estimator).due_ns(), scheduler.due_ns)

    @cached_property
    def _sleeps(self) -> bool:
        return issubclass(self._kind, Sleeps)

    def coast(self, readings: Iterable[Sample], times_ns: Integers, marks: Floats) -> None:
        """Take the motion since the last step, and fill in a mark of the estimate at each time.

        The times are after that step, and up to `due_ns`. The last of them becomes the present.
        The bounds may be left as they are, and so may the yaw's variances but for the last.
        """
        estimator: Any = self._tracker.estimator  # It `Sleeps`, or else `due_ns` is the present.
        self._now_ns = end_ns = int(times_ns[-1])
        self._tracker.skip_to(end_ns)
        self._take_samples(readings, end_ns)
        if (traced := estimator.trace(times_ns)) is None:
            beliefs = map(estimator.belief, times_ns.tolist())
            marks[:] = [as_mark(self._tracker.output.estimate(belief)) for belief in beliefs]
            return
        if self._model.dimensions == 2:
            traced[:, MARK_COVARIANCE:] += self._tracker.output.unestimated[:3, :3].ravel()
        marks[:, :MARK_WIDTH] = traced
        variance = estimator.belief(end_ns).covariance[YAW, YAW]
        marks[-1, MARK_YAW_VARIANCE] = variance + self._tracker.output.unestimated[YAW, YAW]

    def reply(self, questions: Iterable[PeerMessage]) -> list[PeerMessage]:
        """Answer questions, which is all that a step before `due_ns` would do."""
        estimator, now_ns = cast(Any, self._tracker.estimator), self._now_ns or 0
        for question in questions:
            if self._peers.accept(question, now_ns):
                estimator.receive(question)
        return estimator.answers(now_ns)

    def _schedule(self, now_ns: int, heard: Adverts | None = None) -> list[PeerMessage]:
        return super()._schedule(now_ns, self.heard)


def as_mark(estimate: Estimate) -> Floats:
    """An estimate as a row of a trail, which `motion.rows` lays out, and two more columns."""
    parts = (estimate.position, estimate.velocity, estimate.orientation)
    more = estimate.covariance[YAW, YAW], estimate.bound
    return np.concatenate([*parts, estimate.covariance[:3, :3].ravel(), more])
