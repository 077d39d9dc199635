"""Take back what a bad sensor has put into the estimate."""

import math
from collections.abc import Sequence

import numpy as np

from nls_ros.agent.screening.reference import Reference
from nls_ros.agent.startup.search.archive import Need
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators.resets import Doubt, Reset
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, inverse, to_rotation_vector, yaw_of
from nls_ros.sensors.stride.shift import Shift
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ATTITUDE,
    KINEMATIC,
    POSITION,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    YAW,
    axes,
)
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.samples import SECOND, InitialPose

_LEAST_DOUBT, _MOST_DOUBT = 0.1, 3.0  # m
_HELD, _TURNED = 0.5, 1.0  # m off the path, within which a position and a heading are kept
_RULED_OUT = 5.0  # The logarithm of the odds against a path
_LEAST_TURN, _LOST_ANGLE = 0.1, 0.4  # rad
_PULL_TIME = 1.2  # s, in which a wrong velocity has taken a filter as far as ranges pull it back
_TURN_RATE = 0.5  # rad/s, that a frozen motion sensor may have hidden


def cut_off_motion(tracker: Tracker) -> None:
    """Make it as if the motion sensor had never spoken, so that no last reading is held."""
    tracker.context.inputs.clear()
    tracker.finder.forget_heading()


def take_up_motion(tracker: Tracker, now_ns: int, belief: Body) -> InitialPose | None:
    """Find the attitude again, if it has been lost while a sensor was wrong or set aside.

    Returns a pose to start again from if the tilt is lost too, since only start-up levels an IMU.
    """
    variances = belief.covariance.diagonal()
    if variances[ATTITUDE] > _LOST_ANGLE**2:
        return _pose(now_ns, belief, belief.row[:3], belief.covariance[:3, :3], keeps_heading=False)
    if variances[YAW] > _LOST_ANGLE**2 and not tracker.finder.is_searching:
        tracker.finder.search.seek(Need.HEADING, now_ns, afresh=True)
    return None


def doubt_since(tracker: Tracker, now_ns: int, seconds: float, *, of_motion: bool) -> None:
    """Widen the belief by what the robot may have done while a sensor was frozen."""
    speed = tracker.context.model.speed
    sigmas = dict.fromkeys(axes(POSITION), min(speed * seconds, _MOST_DOUBT))
    sigmas |= dict.fromkeys(axes(VELOCITY), speed * min(seconds, 1.0))
    if of_motion:
        sigmas |= dict.fromkeys(axes(ATTITUDE), min(_TURN_RATE * seconds, UNKNOWN_YAW_SIGMA))
    apply(tracker, [Doubt(now_ns, sigmas)])


def back_to_coast(tracker: Tracker, belief: Body, coast: Body) -> None:
    """Go back to a belief that has lately had no measurements, as far as it differs."""
    apart = (coast.row - belief.row)[:KINEMATIC]
    turn = compose(orientation(coast.row), inverse(orientation(belief.row)))
    apart[ATTITUDE:] = to_rotation_vector(turn)
    added = (coast.covariance - belief.covariance).diagonal()[:KINEMATIC].clip(0.0)
    share = max(
        1.0 - added[VELOCITY:ATTITUDE].sum() / ((apart[VELOCITY:ATTITUDE] ** 2).sum() + 1e-12), 0.0
    )
    _shift(
        tracker, belief.time_ns, share * apart, np.sqrt(share * added + (0.5 * share * apart) ** 2)
    )


def follow_pull(tracker: Tracker, now_ns: int, moved: Floats) -> None:
    """Go farther the way that the ranges have pulled a filter, which has been holding back."""
    size, steps = math.hypot(*moved), np.concatenate([moved, moved / _PULL_TIME, np.zeros(3)])
    tilt = size / _PULL_TIME / GRAVITY
    _shift(tracker, now_ns, steps, np.array([1.5 * size] * 6 + [tilt, tilt, 0.0]))


def _shift(tracker: Tracker, now_ns: int, steps: Floats, sigmas: Floats) -> None:
    if steps.any():
        doubt = Doubt(now_ns, dict(enumerate(sigmas.tolist())))
        apply(tracker, [Shift(now_ns, tuple(steps.tolist())), doubt])


def fresh_start(
    tracker: Tracker, now_ns: int, belief: Body, paths: list[Reference], *, of_motion: bool
) -> InitialPose | None:
    """The pose to start again from, at the end of the likeliest of some paths, if there is one.

    Widening is not enough for a filter that has followed a bad sensor, since it has put the ranges'
    misfit into what it has learnt of them. One that has held its place is only widened.
    """
    model, place = tracker.context.model, belief.row[:3]
    if paths:
        best = min(paths, key=Reference.cost)
        # Doubled, because the filter will meet the same biases again as if they were new.
        place, covariance = (
            best.path[-1],
            2.0 * best.last_covariance() + _LEAST_DOUBT**2 * np.eye(3),
        )
        for rival in paths:
            if rival.cost() < best.cost() + _RULED_OUT:
                covariance += 0.5 * np.outer(rival.path[-1] - place, rival.path[-1] - place)
    else:
        age = (now_ns - (tracker.startup.first or belief).time_ns) / SECOND
        strayed = min(model.speed * age, _MOST_DOUBT)
        covariance = belief.covariance[:3, :3] + strayed**2 * np.eye(3)
    apart = math.dist(place, belief.row[:3])
    if not of_motion and apart < _HELD:
        apply(tracker, [Doubt(now_ns, dict.fromkeys(axes(POSITION) + axes(VELOCITY), _HELD))])
        return None
    keeps_heading = not of_motion and math.dist(place[:2], belief.row[:2]) < _TURNED
    return _pose(now_ns, belief, place, covariance, keeps_heading=keeps_heading)


def _pose(
    now_ns: int, belief: Body, place: Floats, covariance: Floats, *, keeps_heading: bool
) -> InitialPose:
    """Even a heading that is lost is the best guess there is of where the lever arm points."""
    x, y, z = place.tolist()
    sigma = math.sqrt(belief.covariance[YAW, YAW]) + _LEAST_TURN if keeps_heading else math.pi
    symmetric = 0.5 * (covariance + covariance.T) + 1e-6 * np.eye(3)
    return InitialPose(now_ns, (x, y, z), symmetric, yaw_of(orientation(belief.row)), sigma)


def apply(tracker: Tracker, changes: Sequence[Reset | Shift]) -> None:
    if tracker.estimator is None:
        return
    for change in changes:
        tracker.estimator.add(change)
    if tracker.learner is not None:
        tracker.learner.motion.abandon()
