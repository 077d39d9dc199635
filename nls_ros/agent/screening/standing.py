"""When a motion sensor that does not drive is set aside, and when it is let in again."""

import math

import numpy as np

from nls_ros.agent.screening.coasting import Misfit
from nls_ros.maths.rotations import to_matrix
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.stride.sensor import Stride
from nls_ros.state.attitude import body_orientation
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND

_SINGLE, _DOUBTED, _LASTING, _AGREES = 4.5, 2.6, 3.6, 2.5  # Sigmas
_MOST_DOUBTS = 6  # Strides in a row. After more, no coast would be left from before them.
_PATIENCE_NS, _MOST_PATIENCE_NS, _RELAPSE_NS = SECOND, 30 * SECOND, 15 * SECOND
_NAMED, _CHANCE = 20.0, 8.0  # Squared sigmas: the sum that makes a fault, and what each is less
# A fault is seen to have ended if the misfit stays below this share of its largest for so long.
_ENDED, _ENDED_NS = 0.6, SECOND // 4
_SHORTEST_TRAIL, _LONGEST_TRAIL = 2.5, 10.0  # s
_TRAIL_SPEED, _TRAIL_SHARE, _TRAIL_SIGMAS = 0.06, 0.05, 2.5  # The first in m/s


class _Trail:
    """The path by a sensor that is set aside, beside that of the estimate, which does without."""

    def __init__(self, first: Body) -> None:
        self._first, self._path, self._seconds = first, np.zeros(3), 0.0

    def verdict(self, stride: Stride, belief: Body) -> bool | None:
        """Whether the two agree. None until the path is long enough to tell."""
        sensed, first = stride.velocity.sensed, self._first
        to_world = np.array(to_matrix(body_orientation(belief.row)))[:, : len(sensed)]
        self._path += stride.seconds * to_world @ sensed
        self._seconds += stride.seconds
        misses = abs(self._path - (belief.row - first.row)[:3])[: len(sensed)]
        usual = _TRAIL_SPEED * self._seconds + _TRAIL_SHARE * math.hypot(*self._path)
        sigmas = np.sqrt((belief.covariance + first.covariance).diagonal()[: len(sensed)])
        if (misses > usual + _TRAIL_SIGMAS * sigmas).any():
            return False
        is_near = self._seconds >= _SHORTEST_TRAIL and misses.max() < usual
        return True if is_near or self._seconds >= _LONGEST_TRAIL else None


class Standing:
    """Of one part of a sensor's strides.

    A wide estimate agrees with any velocity. So where the model could do without the sensor, a
    fault must be seen to end, or else the sensor's path must be the estimate's for some seconds.

    Attributes:
        is_aside: It has disagreed. It must then agree for longer with each relapse.
        named: When it has last been a fault, and its misfit's size then.
    """

    def __init__(self, *, needs_proof: bool) -> None:
        self._needs_proof = needs_proof
        self._admitted_ns = self._disagreed_ns = self._unproved_ns = NEVER
        self._patience_ns, self._misses, self._largest = _PATIENCE_NS, 0.0, 0.0
        self._trail: _Trail | None = None
        self._doubts = 0
        self.is_aside = False
        self.named = NEVER, 0.0

    def agrees(self, stride: Stride, misfit: Misfit, belief: Body) -> bool:
        time_ns = stride.time_ns
        if not self.is_aside:
            is_doubted = self._needs_proof and misfit.lasting > _DOUBTED
            self._doubts = self._doubts + 1 if is_doubted else 0
            if misfit.lasting < _LASTING and self._doubts < _MOST_DOUBTS:
                return misfit.single < _SINGLE and not is_doubted
            self.set_aside(time_ns, misfit.size, is_seen=True)
        self._trail = self._trail or _Trail(belief)
        verdict = self._trail.verdict(stride, belief) if self._needs_proof else True
        if verdict is False or max(misfit.lasting, misfit.single * _AGREES / _SINGLE) > _AGREES:
            self._disagreed_ns, self._trail = time_ns, None
            self._misses += _NAMED if verdict is False else max(misfit.lasting**2 - _CHANCE, 0.0)
            self._largest = max(self._largest, misfit.size) if self._largest else 0.0
            self.named = (time_ns, misfit.size) if self._misses >= _NAMED else self.named
        if misfit.size >= _ENDED * self._largest:
            self._unproved_ns = time_ns
        has_ended = time_ns - max(self._disagreed_ns, self._unproved_ns) >= _ENDED_NS
        if has_ended or (verdict and time_ns - self._disagreed_ns >= self._patience_ns):
            was_chance = self._largest and self._misses < _NAMED
            self.is_aside, self._admitted_ns = False, NEVER if was_chance else time_ns
        return False

    def set_aside(self, time_ns: int, size: float, *, is_seen: bool = False) -> None:
        """The end of a fault can be seen only if the fault itself `is_seen` in the misfits."""
        if is_relapse := time_ns - self._admitted_ns < _RELAPSE_NS:
            self._patience_ns = min(2 * self._patience_ns, _MOST_PATIENCE_NS)
            if size and self._patience_ns > 2 * _PATIENCE_NS:
                self.named = time_ns, size
        else:
            self._patience_ns, self._misses = _PATIENCE_NS, 0.0
        self.is_aside, self._disagreed_ns, self._trail = True, time_ns, None
        self._largest, self._doubts = size if is_seen and not is_relapse else 0.0, 0
