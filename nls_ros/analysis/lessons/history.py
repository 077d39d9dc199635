"""What one robot's curves have settled on, and which of them the run has observed at all."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from nls_ros.analysis.lessons.caution import Settled
from nls_ros.logs.log import Series
from nls_ros.logs.run import Track
from nls_ros.maths.arrays import Flags, Floats

_LEAST_SECONDS = 5  # Of being ready, or of moving
_OBSERVED = 0.7  # The share of its prior deviation that an error may keep
_SPAN = 11  # s, within which a moving robot gets far
_FAR, _FAR_SIGMAS = 0.3, 3.0  # m, and deviations of the position


class History:
    """A robot's learnt figures at the times when it was `ready`.

    Args:
        sigmas: The deviation of each figure that is a state of the filter, over time.
        priors: The deviations with which those began.
    """

    def __init__(
        self, track: Track, sigmas: Mapping[str, Series], priors: Mapping[str, float]
    ) -> None:
        self._curves, self._sigmas, self.priors = track.learnt, sigmas, priors
        times_ns = max((own.times_ns for own in track.learnt.values()), key=len, default=())
        rows = track.times_ns.searchsorted(times_ns)
        rows = rows[np.array(track.states)[rows] == "ready"]
        self._ready_ns = track.times_ns[rows]
        self._moving_ns = self._ready_ns[_moving(track.poses[rows, :3], track.covariances[rows])]
        self.was_ready = len(self._ready_ns) >= _LEAST_SECONDS
        self.has_moved = len(self._moving_ns) >= _LEAST_SECONDS

    def error(self, name: str) -> Settled | None:
        """A bias or the like, over the last quarter. Its sigma covers how it still wandered."""
        if name not in self._sigmas:
            return None
        values, sigmas = (self._at(own.get(name)) for own in (self._curves, self._sigmas))
        if len(values) < _LEAST_SECONDS:
            return None
        value = float(np.median(_last(values, 0.25)))
        wander = float(np.sqrt(np.mean((_last(values, 0.5) - value) ** 2)))
        return Settled(value, max(float(np.median(_last(sigmas, 0.25))), wander))

    def observed(self, name: str) -> Settled | None:
        """The same, if the run has clearly narrowed it."""
        found = self.error(name)
        return found if found and found.sigma < _OBSERVED * self.priors[name] else None

    def size(self, name: str, *, at_rest_too: bool = False) -> float | None:
        """A noise or the like: its median over the later half of the time in motion."""
        values = self._at(self._curves.get(name), moving=self.has_moved or not at_rest_too)
        return float(np.median(_last(values, 0.5))) if len(values) >= _LEAST_SECONDS else None

    def last(self, name: str) -> float | None:
        """An angle or the like, which a median would not suit, at the end."""
        values = self._at(self._curves.get(name))
        return float(values[-1]) if len(values) >= _LEAST_SECONDS else None

    def names(self, prefix: str) -> list[str]:
        return [name for name in self._curves if name.startswith(prefix)]

    def _at(self, curve: Series | None, *, moving: bool = False) -> Floats:
        if curve is None:
            return np.empty(0)
        wanted = np.isin(curve.times_ns, self._moving_ns if moving else self._ready_ns)
        return np.asarray(curve.values[wanted & np.isfinite(curve.values)], float)


def _moving(positions: Floats, covariances: Floats) -> Flags:
    """Whether each of these positions, a second apart, is amid more travel than noise would be."""
    if not len(positions):
        return np.zeros(0, bool)
    reach = maximum_filter1d(positions, _SPAN, 0) - minimum_filter1d(positions, _SPAN, 0)
    sigmas = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    return np.asarray((reach > np.maximum(_FAR, _FAR_SIGMAS * sigmas)).any(axis=1))


def _last(values: Floats, share: float) -> Floats:
    return values[int(len(values) * (1.0 - share)) :]
