"""A position from differences of the distances to anchors alone, with no prior."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from nls_ros.agent.startup.multilateration import GROSS, Position, best_fit, huber_weights
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.sensors.tdoa.round import Term
from nls_ros.swarm.roster import Roster

_MOST_PAIRS = 128
_ITERATIONS = 30
_FEWEST_AXES = 4  # Any three fit some position.


class Differences:
    """Keeps the latest difference of each two anchors."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._latest: dict[tuple[str, str], tuple[int, str, Term]] = {}  # With time and listener

    def note(self, time_ns: int, listener: str, terms: Iterable[Term]) -> None:
        """Keep some differences, each of two anchors."""
        latest = self._latest
        for term in terms:
            latest.pop(term[:2], None)
            latest[term[:2]] = time_ns, listener, term
        while len(latest) > _MOST_PAIRS:
            del latest[next(iter(latest))]

    def anchors(self, since_ns: int) -> set[str]:
        """Those that have been heard since a time."""
        return {own for pair, last in self._latest.items() if last[0] >= since_ns for own in pair}

    def fit(
        self, since_ns: int, height: tuple[float, float] | None, moved: Callable[[int], float]
    ) -> Position | None:
        """As `multilaterate`. `moved` gives how far the robot may have gone since a time."""
        heard = self.anchors(since_ns)
        if len(heard) - 1 + (height is not None) < _FEWEST_AXES:
            return None
        recent = [own for own in self._latest.values() if own[0] >= since_ns]
        # More differences than anchors repeat the same packets and the same biases.
        share = min(len(heard) / len(recent), 1.0)
        fits = _descend(*self._table(since_ns, moved), share, height)

        def is_confirmed(chosen: int) -> bool:
            fitting = zip(recent, np.abs(fits[1][chosen]) < GROSS, strict=True)
            agreeing = {radio for (_, _, term), fits in fitting if fits for radio in term[:2]}
            return len(agreeing) - 1 + (height is not None) >= _FEWEST_AXES

        return best_fit(*fits, share, 0.0, is_confirmed)

    def misfit(self, since_ns: int, place: Floats, moved: Callable[[int], float]) -> float:
        """The share of the differences since a time that are outliers at a place."""
        places, metres, sigmas = self._table(since_ns, moved)
        if not len(metres):
            return 0.0
        residuals = metres - np.diff(np.linalg.norm(place - places, axis=-1))[:, 0]
        return float(np.mean(np.abs(residuals) > OUTLIER_SIGMAS * sigmas))

    def _table(self, since_ns: int, moved: Callable[[int], float]) -> tuple[Floats, Floats, Floats]:
        """The anchors' places, the differences less the known biases, and their deviations."""
        roster, swarm, places, metres, sigmas = self._roster, self._roster.swarm, [], [], []
        for time_ns, listener, term in self._latest.values():
            if time_ns >= since_ns:
                first, second = ends = roster.anchors[term.first], roster.anchors[term.second]
                places.append((first.position, second.position))
                metres.append(term.metres - second.bias + first.bias)
                doubts = [math.hypot(swarm.bias_sigma(own), own.position_sigma) for own in ends]
                # The lever arm counts as an error, since the heading may not be known.
                astray = math.hypot(moved(time_ns), *roster.mounts[listener].offset_body)
                sigmas.append(math.hypot(term.sigma, *doubts, math.sqrt(2.0) * astray))
        return np.array(places), np.array(metres), np.array(sigmas)


def _descend(
    places: Floats, metres: Floats, sigmas: Floats, share: float, height: tuple[float, float] | None
) -> tuple[Floats, Floats, Floats]:
    """Robust Gauss-Newton from several starts: positions, residuals in sigmas, and information.

    `places` is [differences, 2, 3].
    """
    anchors = np.unique(places.reshape(-1, 3), axis=0)
    centre = anchors.mean(axis=0)
    longest = max(float(np.linalg.norm(anchors - centre, axis=1).mean()), 1.0)
    offsets = 0.7 * longest * np.linalg.svd(anchors - centre)[2]
    positions = np.vstack([centre + offsets, centre - offsets])
    if height is not None:
        positions[:, 2] = height[0]
    for _ in range(_ITERATIONS):
        apart = positions[:, None, None] - places
        lengths = np.linalg.norm(apart, axis=-1).clip(1e-9)
        residuals = (metres - np.diff(lengths)[..., 0]) / sigmas
        jacobian = np.diff(apart / lengths[..., None], axis=2)[:, :, 0] / sigmas[:, None]
        weighted = np.swapaxes(share * huber_weights(residuals)[..., None] * jacobian, 1, 2)
        information = weighted @ jacobian + 1e-6 * np.eye(3)
        gradient = weighted @ residuals[..., None]
        if height is not None:
            information[:, 2, 2] += 1.0 / height[1] ** 2
            gradient[:, 2, 0] += (height[0] - positions[:, 2]) / height[1] ** 2
        steps = np.linalg.solve(information, gradient)[..., 0]
        positions += steps * longest / np.linalg.norm(steps, axis=1, keepdims=True).clip(longest)
        longest *= 0.8
    return positions, residuals, information
