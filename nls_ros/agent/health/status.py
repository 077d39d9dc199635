"""Decide a robot's status. No other place does."""

from nls_ros.agent.tracker import Tracker
from nls_ros.sensors.fix import FixSensor
from nls_ros.state.body import Body
from nls_ros.swarm.estimate import BOUND_SIGMAS, Status
from nls_ros.swarm.samples import SECOND

_UNAIDED_DEGRADED_NS = 5 * SECOND
_UNAIDED_LOST_NS = 15 * SECOND
_ECHOES = 20  # Ranges to robots, in a swarm that nothing holds in place
_READY = Status("ready")
_RELATIVE = "with no anchors the swarm has drifted, so only its relative poses are narrow"
_PERSISTENT = (
    "overconfident: the ranges keep missing in the same way, so the covariance is too small"
)
_ECHOING = (
    "overconfident: with no anchors, this estimator may count what the robots know many times"
)
USE_JOINT = "; use the estimator joint, or spbp with fusion: conservative"  # A warning's end


def decide_status(tracker: Tracker, motion_aside_ns: int, doubt: str) -> Status:
    """The worst state for which there is a reason, or else `ready`.

    `motion_aside_ns` is the time of the last IMU or odometry reading that was set aside.
    `doubt` is the screen's, of sensors that are still fused.
    """
    belief, finder, confirmation = tracker.belief(), tracker.finder, tracker.health.confirmation
    search = finder.search.doubt if finder.is_searching and tracker.startup.level else ""
    if belief is None or tracker.estimator is None or (estimate := tracker.estimate()) is None:
        return Status("starting", _joined(tracker.startup.reason, search))
    # A robot that cannot move needs no aiding.
    judged_ns = belief.time_ns - tracker.estimator.horizon.lag_ns
    unaided_ns = judged_ns - tracker.health.aided_ns if tracker.context.model.speed else 0
    unvouched = tracker.counts_twice and not tracker.context.model.learns  # It has no witness.
    warning = _overconfidence(tracker) if unvouched else ""
    if confirmation.pending:
        return Status("starting", _joined(confirmation.reason, search), warning)
    if finder.is_searching:
        return Status("lost", _joined("it is searching for its position", search), warning)
    bound, relative = _judged_bound(tracker, estimate.bound)
    if reason := _why_lost(tracker, bound, unaided_ns):
        return Status("lost", reason, warning)
    silence = _silence(tracker, belief.time_ns, motion_aside_ns)
    if reason := _why_degraded(tracker, belief, bound, unaided_ns, silence):
        return Status("degraded", reason, warning)
    if finder.settling.in_doubt and not relative:
        return Status("degraded", "the position has only just narrowed, and may be off", warning)
    if doubt:
        return Status("degraded", doubt, warning)
    reason = _joined("the heading is not known yet" * finder.lacks_heading, _RELATIVE * relative)
    return Status("ready", reason, warning) if reason or warning else _READY


def _judged_bound(tracker: Tracker, bound: float) -> tuple[float, bool]:
    """The bound that the status rests on, and whether that is of a relative pose.

    A swarm that nothing holds in place drifts as a whole, and is flown by its relative poses. The
    narrowest counts, since one neighbour may be lost while this robot is not.
    """
    limit = BOUND_SIGMAS * tracker.context.roster.swarm.agent.degraded_sigma
    if bound <= limit or _is_held(tracker):
        return bound, False
    return min([bound, *(own.bound for own in tracker.neighbours())]), True


def _is_held(tracker: Tracker) -> bool:
    return tracker.context.roster.is_anchored or FixSensor.name in tracker.health.sources


def _silence(tracker: Tracker, now_ns: int, aside_ns: int) -> str:
    """What to say of a motion sensor that gives nothing. One that is set aside is done without."""
    model, heard_ns = tracker.context.model, max(tracker.context.inputs.latest_ns, aside_ns)
    if model.batch is None or now_ns - heard_ns <= model.max_gap_ns:
        return ""
    return {"imu": "no IMU data", "pose": "no visual odometry"}.get(
        model.robot.motion, "no odometry"
    )


def _why_lost(tracker: Tracker, bound: float, unaided_ns: int) -> str:
    if bound > (limit := BOUND_SIGMAS * tracker.context.roster.swarm.agent.lost_sigma):
        return f"the position's bound is over {limit:.3g} m"
    return "no range or fix has fitted for 15 s" if unaided_ns > _UNAIDED_LOST_NS else ""


def _why_degraded(
    tracker: Tracker, belief: Body, bound: float, unaided_ns: int, silence: str
) -> str:
    context, health, startup = tracker.context, tracker.health, tracker.startup
    limit = BOUND_SIGMAS * context.roster.swarm.agent.degraded_sigma
    if bound > limit and not tracker.supervisor.mirror.in_doubt:
        return f"the position's bound is over {limit:.3g} m"
    if unaided_ns > _UNAIDED_DEGRADED_NS:
        return "no range or fix has fitted for 5 s"
    if silence:
        return silence
    if health.window.is_doubtful:
        return "over a third of the ranges and fixes do not fit"
    if tracker.supervisor.separation.contradicts(belief.time_ns):
        return "the latest ranges put it somewhere else"
    if health.heights_misfit:
        return "the heights do not fit"
    if startup.side_in_doubt and len(startup.ranges) >= 4:
        return "the anchors lie in one plane, and its side is not yet known"
    if (mirror_z := startup.mirror_z) is not None:
        cause = f"the ranges cannot tell its height, as z = {mirror_z:.1f} m fits as well"
        return f"{cause}; give a height, a fix or an initial pose"
    if bound > limit:
        return "the anchors lie in one plane, and it may have crossed that; give a height or a fix"
    return ""


def _overconfidence(tracker: Tracker) -> str:
    """The warning, if any, for an estimator that takes its neighbours' beliefs as independent."""
    if tracker.health.persistence.overconfident:
        return _PERSISTENT + USE_JOINT
    if _is_held(tracker):
        return ""
    ranges = tracker.health.sources.get("robot ranges")
    return _ECHOING + USE_JOINT if ranges and ranges.fused >= _ECHOES else ""


def _joined(*reasons: str) -> str:
    return "; ".join(filter(None, reasons))
