"""Refuse, before a run, a log with samples that its estimator cannot use."""

from nls_ros.estimators import find_estimator
from nls_ros.estimators.base import BETWEEN_ROBOTS
from nls_ros.logs.log import Log
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.radio_samples import KIND_OF
from nls_ros.swarm.roster import Roster


def refuse_unusable(log: Log, *, alone: bool) -> None:
    """Raises `InputError`. Robots that are `alone` pass over all others but mobile anchors."""
    if not log.radio_samples or find_estimator(log.swarm.estimator).relates_robots:
        return
    roster = Roster(log.swarm)
    for sample in log.radio_samples:
        taker, *others = map(roster.robot_of, sample.radios)
        robots = set(filter(None, others)) - {taker}
        if taker and robots and (not alone or robots <= roster.mobile_anchors):
            kind = KIND_OF[type(sample)]
            cause = f"{log.swarm.estimator} cannot use a {kind.name} of another robot"
            raise InputError(
                f"{kind.file}: {cause}, as {taker} has of {min(robots)}. {BETWEEN_ROBOTS}"
            )
