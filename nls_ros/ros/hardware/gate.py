"""Decide whether an estimate may go to an autopilot, and count its jumps. Needs no ROS."""

import math

import numpy as np

from nls_ros.swarm.estimate import BOUND_SIGMAS, Estimate, Status
from nls_ros.swarm.hardware import Autopilot
from nls_ros.swarm.samples import SECOND

_LONGEST_GAP_NS = 4 * SECOND // 10  # PX4 stops fusing after this.
_JUMP, _TURN = 0.5, 0.35  # m and rad, beyond what the twist explains

_FARTHEST = 1e5  # m; autopilots' single precision resolves 8 mm there.


class Gate:
    """It opens on `ready` alone, and then stays open through a `degraded` whose bound is narrow.

    An autopilot that loses its position in flight is worse off than one with a wide covariance.
    A reset makes a new estimate, which must open the gate anew.
    """

    def __init__(self, settings: Autopilot) -> None:
        self._settings = settings
        self._last: Estimate | None = None  # That passed
        self._resets = 0
        self.withheld = "the localizer is starting"  # The reason; empty while it is open
        self.has_heading = False
        self.jumps = 0

    def admits(self, estimate: Estimate | None, status: Status, resets: int) -> bool:
        """Call it at each tick. `resets` is the agent's count."""
        was_open, last = not self.withheld and resets == self._resets, self._last
        self.withheld = self._objection(estimate, status, was_open)
        if self.withheld or estimate is None:
            return False
        if last is not None and estimate.time_ns == last.time_ns:  # Simulated time has paused.
            return False
        had_heading = self.has_heading and was_open
        self.has_heading = had_heading or self._knows_heading(estimate)
        if last is not None and (not was_open or _has_jumped(last, estimate, had_heading)):
            self.jumps += 1
        self._last, self._resets = estimate, resets
        return True

    def _objection(self, estimate: Estimate | None, status: Status, is_open: bool) -> str:
        settings, allowed = self._settings, ("ready", "degraded") if is_open else ("ready",)
        if estimate is None or status.state not in allowed:
            return ": ".join(filter(None, [f"the localizer is {status.state}", status.reason]))
        if status.warning and not is_open:
            return status.warning
        parts = estimate.position, estimate.velocity, estimate.orientation, estimate.covariance
        if not all(np.isfinite(part).all() for part in parts):
            return "the estimate is not finite"
        if not estimate.bound <= (widest := BOUND_SIGMAS * settings.max_sigma):
            return f"the bound is over {widest:g} m, which is {BOUND_SIGMAS} times max_sigma"
        if np.abs(estimate.position).max() > _FARTHEST:
            return "the map's origin is over 100 km away; move it nearer"
        if not (is_open or settings.north_aligned or self._knows_heading(estimate)):
            limit = f"max_yaw_sigma, {settings.max_yaw_sigma:g} rad"
            return f"the heading's deviation is over {limit}; give initial.yaw, or move the robot"
        return ""

    def _knows_heading(self, estimate: Estimate) -> bool:
        return estimate.yaw_sigma <= self._settings.max_yaw_sigma


def _has_jumped(last: Estimate, estimate: Estimate, had_heading: bool) -> bool:
    if not 0 < (elapsed_ns := estimate.time_ns - last.time_ns) <= _LONGEST_GAP_NS:
        return True
    seconds = elapsed_ns / SECOND
    step = estimate.position - last.position - seconds * last.velocity
    turn = 2.0 * math.acos(min(abs(float(estimate.orientation @ last.orientation)), 1.0))
    turn -= seconds * float(np.linalg.norm(estimate.angular_velocity))
    return bool(np.linalg.norm(step) > _JUMP) or (had_heading and turn > _TURN)
