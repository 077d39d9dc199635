"""Reopen an estimate that the measurements cannot correct, so that it is never locked out."""

import math

from nls_ros.agent.health.monitor import Health
from nls_ros.agent.startup.startup import Startup
from nls_ros.estimators.resets import Doubt, Reset
from nls_ros.motion.base import MotionModel
from nls_ros.motion.imu import TILT_SIGMA
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, POSITION, UNKNOWN_YAW_SIGMA, VELOCITY, YAW, axes
from nls_ros.swarm.samples import InitialPose

_TOO_WIDE = 3.0  # m; ranges curve so much over a wider belief that they hardly narrow it
_MOST_DOUBT = 10.0  # m
_ATTITUDE_DOUBT = dict.fromkeys(axes(ATTITUDE, 2), TILT_SIGMA) | {YAW: UNKNOWN_YAW_SIGMA}


def relocation(pose: InitialPose, model: MotionModel, *, far_off: bool) -> list[Reset]:
    """Move a belief. One that was `far_off` may have a wrong attitude too, perhaps as the cause."""
    return [pose, Doubt(pose.time_ns, (_ATTITUDE_DOUBT if far_off else {}) | _misled_biases(model))]


def misdirection(now_ns: int, model: MotionModel, metres: float) -> list[Reset]:
    """Reopen a belief that a wrong heading has taken so many metres astray."""
    position = dict.fromkeys(axes(POSITION, 2), 2.0 * metres)
    velocity = dict.fromkeys(axes(VELOCITY, 2), 2.0 * model.speed)
    return [Doubt(now_ns, position | velocity | _ATTITUDE_DOUBT)]


def side_found(now_ns: int, model: MotionModel) -> Doubt:
    """Reopen the ranges' errors, which have absorbed some height on a wrong or unknown side."""
    return Doubt(now_ns, {POSITION + 2: 1.0} | _misled_biases(model))


def remedies(
    now_ns: int, belief: Body, model: MotionModel, health: Health, startup: Startup
) -> list[Reset]:
    """What to do to a belief that is astray, too wide, or perhaps mirrored. Mostly nothing."""
    z, variance = float(belief.row[POSITION + 2]), belief.widest_variance
    if health.window.astray:
        if pose := startup.locate(now_ns, model.speed, z):
            return relocation(pose, model, far_off=True)
        deviation = math.sqrt(variance + model.sensors.roster.swarm.ranging.sigma**2)
        offset = min(health.window.typical_sigmas * deviation, _MOST_DOUBT)
        motion = dict.fromkeys(axes(POSITION), offset) | dict.fromkeys(axes(VELOCITY), model.speed)
        return [Doubt(now_ns, motion | _ATTITUDE_DOUBT)]
    if variance > _TOO_WIDE**2:
        pose = startup.locate(now_ns, model.speed, z)
        return [pose] if pose and pose.covariance.diagonal().max() < variance / 2.0 else []
    if health.heights_misfit or health.first_heights_misfit(now_ns):
        # Believe them only if the ranges allow it; it may be a table.
        pose = startup.locate(now_ns, model.speed, z)
        return relocation(pose, model, far_off=False) if pose else []
    if startup.side_in_doubt and (pose := startup.locate(now_ns, model.speed, z)):
        startup.side_in_doubt = False
        far = (pose.position[2] - z) ** 2 > 9.0 * (variance + pose.covariance[2, 2])
        return relocation(pose, model, far_off=False) if far or startup.mirror_z is not None else []
    if (mirror_z := startup.mirror_z) is not None:
        pose = startup.locate(now_ns, model.speed, z)
        if pose and startup.mirror_z is None:  # A new anchor, a height or a fix has settled it.
            return [pose] if abs(pose.position[2] - mirror_z) < abs(pose.position[2] - z) else []
    return []


def _misled_biases(model: MotionModel) -> dict[int, float]:
    """Deviations to add to the radios' biases, which have absorbed some of a wrong position."""
    variances = model.constants.covariance.diagonal()
    biases = [state for state in model.range_states if state not in model.navigation_states]
    return {state: 3.0 * math.sqrt(variances[state]) for state in (*biases, *model.layout.shared)}
