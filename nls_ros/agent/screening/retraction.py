"""Take back what a bad sensor has put into the estimate."""

import math

import numpy as np

from nls_ros.agent.screening.reference import Reference
from nls_ros.agent.startup.recovery import relocation
from nls_ros.agent.startup.search.archive import Need
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators.resets import Doubt, Replacement, Reset
from nls_ros.maths.rotations import yaw_of
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, POSITION, UNKNOWN_YAW_SIGMA, VELOCITY, YAW, axes
from nls_ros.swarm.samples import SECOND, InitialPose

_MOST_DOUBT = 3.0  # m
_RULED_OUT = 5.0  # The logarithm of the odds against a path
_LOST_YAW = 0.5  # rad
_TURN_RATE = 0.5  # rad/s, that a frozen motion sensor may have hidden


def cut_off_motion(tracker: Tracker) -> None:
    """Make it as if the motion sensor had never spoken, so that no last reading is held."""
    tracker.context.inputs.clear()
    tracker.finder.has_yaw = False  # The stated heading is not to come back with the sensor.


def take_up_motion(tracker: Tracker, now_ns: int) -> None:
    """Search for the heading, which has been lost while the motion sensor was set aside."""
    belief, finder = tracker.belief(), tracker.finder
    if (
        belief is not None
        and belief.covariance[YAW, YAW] > _LOST_YAW**2
        and not finder.is_searching
    ):
        finder.search.seek(Need.HEADING, now_ns, afresh=True)


def doubt_since(tracker: Tracker, now_ns: int, seconds: float, *, of_motion: bool) -> None:
    """Widen the belief by what the robot may have done while a sensor was frozen."""
    speed = tracker.context.model.speed
    sigmas = dict.fromkeys(axes(POSITION), min(speed * seconds, _MOST_DOUBT))
    sigmas |= dict.fromkeys(axes(VELOCITY), speed * min(seconds, 1.0))
    if of_motion:
        sigmas |= dict.fromkeys(axes(ATTITUDE), min(_TURN_RATE * seconds, UNKNOWN_YAW_SIGMA))
    _apply(tracker, [Doubt(now_ns, sigmas)])


def doubt_heading(tracker: Tracker, now_ns: int, metres: float) -> None:
    """Widen a belief that has gone so far in a direction that the ranges contradict."""
    sigmas = dict.fromkeys(axes(POSITION, 2), min(metres, _MOST_DOUBT)) | {YAW: UNKNOWN_YAW_SIGMA}
    _apply(tracker, [Doubt(now_ns, sigmas)])


def start_over(
    tracker: Tracker, now_ns: int, belief: Body, paths: list[Reference], *, of_motion: bool
) -> None:
    """Put the robot where the likeliest of some paths ends, or with none widen it where it is.

    After a bad motion sensor, its attitude and that sensor's biases are as at power-up too.
    """
    model = tracker.context.model
    if not paths:
        age = (now_ns - (tracker.startup.first or belief).time_ns) / SECOND
        strayed = min(model.speed * age, _MOST_DOUBT)
        place, covariance = belief.row[:3], belief.covariance[:3, :3] + strayed**2 * np.eye(3)
    else:
        reference = min(paths, key=Reference.cost)
        moved = model.speed * (now_ns - reference.end_ns) / SECOND
        # Doubled, because the filter will meet the same biases again as if they were new.
        place, covariance = reference.path[-1], 2.0 * reference.last_covariance()
        covariance = 0.5 * (covariance + covariance.T) + (moved**2 + 1e-6) * np.eye(3)
        for rival in paths:
            if rival.cost() < reference.cost() + _RULED_OUT:
                covariance += 0.5 * np.outer(rival.path[-1] - place, rival.path[-1] - place)
    x, y, z = place.tolist()
    pose = InitialPose(now_ns, (x, y, z), covariance)
    if of_motion:
        yaw = yaw_of(orientation(belief.row))
        fresh = model.prior(InitialPose(now_ns, (x, y, z), covariance, yaw, math.pi))
        fresh.row[axes(VELOCITY)] = 0.0
        fresh.covariance[axes(VELOCITY), axes(VELOCITY)] = model.speed**2
        pose = Replacement(now_ns, (x, y, z), covariance, yaw, math.pi, belief=fresh)
    _apply(tracker, relocation(pose, model, far_off=False))
    tracker.resets += 1
    tracker.health.restart(now_ns, stated=not paths and tracker.health.confirmation.pending)
    if tracker.learner is not None:
        tracker.learner.restart()


def _apply(tracker: Tracker, changes: list[Reset]) -> None:
    if tracker.estimator is None:
        return
    for change in changes:
        tracker.estimator.add(change)
    if tracker.learner is not None:
        tracker.learner.motion.abandon()
