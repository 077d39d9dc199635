"""A position from differences of the distances to anchors alone, with no prior."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from nls_ros.agent.startup.descent import descend
from nls_ros.agent.startup.multilateration import GROSS, Position, best_fit, huber_weights
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.maths.rotations import rotate
from nls_ros.sensors.tdoa.round import Term
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY, axes
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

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
        recent = self._since(since_ns)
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

    def squared_height(self, since_ns: int, belief: Body, height: float) -> list[float] | None:
        """As `Separation.squared_height`, from the differences since a time."""
        roster, swarm, ids = self._roster, self._roster.swarm, sorted(self.anchors(since_ns))
        if len(ids) < _FEWEST_AXES:
            return None
        times_ns, listeners, terms = zip(*self._since(since_ns), strict=True)
        leads = (np.array(times_ns)[:, None] - belief.time_ns) / SECOND
        arms = [
            rotate(orientation(belief.row), roster.mounts[own].offset_body) for own in listeners
        ]
        radios = belief.row[:3] + leads * belief.row[axes(VELOCITY)] + arms
        places, metres, _ = self._table(since_ns, lambda _: 0.0)
        apart = radios[:, None] - places
        lengths = np.linalg.norm(apart, axis=-1, keepdims=True).clip(1e-3)
        apart[..., 2] = 0.5  # Over the length, that is its slope by the height's square.
        jacobian, predicted = np.diff(apart / lengths, axis=1)[:, 0], np.diff(lengths[..., 0])[:, 0]
        # The errors that last: each anchor's, and the scale's, which looks much like a height.
        anchors = [roster.anchors[name] for name in ids]
        sigmas = [math.hypot(swarm.bias_sigma(own), own.position_sigma) for own in anchors]
        signs = np.array(
            [[(own.second == name) - (own.first == name) for name in ids] for own in terms]
        )
        lasting = np.column_stack([signs * sigmas, swarm.ranging.scale_sigma * predicted])
        white = np.array([own.sigma for own in terms])
        weighted = np.linalg.solve(np.diag(white**2) + lasting @ lasting.T, jacobian).T
        gains = np.linalg.solve(weighted @ jacobian + np.diag([1.0, 1.0, 1e-6]), weighted)[2]
        errors = gains * white, gains @ signs * sigmas, gains @ lasting
        square = height**2 + float(gains @ (metres - predicted))
        return [square, *(float(np.linalg.norm(own)) for own in errors)]

    def _since(self, since_ns: int) -> list[tuple[int, str, Term]]:
        return [own for own in self._latest.values() if own[0] >= since_ns]

    def _table(self, since_ns: int, moved: Callable[[int], float]) -> tuple[Floats, Floats, Floats]:
        """The anchors' places, the differences less the known biases, and their deviations."""
        roster, swarm, places, metres, sigmas = self._roster, self._roster.swarm, [], [], []
        for time_ns, listener, term in self._since(since_ns):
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
        descend(positions, information, gradient, height, longest)
        longest *= 0.8
    return positions, residuals, information
