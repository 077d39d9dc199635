"""Learn the noise of a robot's bearings, and how much of it lasts from one bearing to the next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nls_ros.agent.learning.sizes import CANDIDATES, Sizes, log_normal
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.sensors.base import BearingFit, Innovation
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, SECOND

_SIZES = 0.7, 0.3, 0.03  # The doubt, spread and odd share of `Sizes`
_MEMORY, _STATED_MEMORY = 150.0, 20  # Bearings
_WEIGHT = 0.5  # Of each, as evidence: successive ones share errors.
_TRUSTED = 0.3  # Of the prediction's variance. Were that too wide, the noise would seem to be none.
_WILD_SHARE, _WILD_SIZE = 0.05, 4.0  # Of the residuals, that are so many times as large
_MISTAKEN = math.log(0.05 / math.sqrt(math.tau))  # As many point anywhere; scaled as `log_normal`
_LASTS_NS = 2 * SECOND  # The longest gap over which two residuals of a link are compared
_MOST_PERSISTENCE = 0.9
_FIRST_WEIGHT = 20.0  # Bearings, for which the guess counts that no error lasts
_MOST_LINKS = 256
_USELESS = 0.5  # rad
_OF_A_WRONG_FRAME = "Give the angles in the body frame: anticlockwise from x, and up."


@dataclass(slots=True)
class _Last:
    time_ns: int
    sigmas: float


class _Angle:
    """The azimuths or the elevations.

    Attributes:
        sigma: rad, the error of one.
    """

    def __init__(self, guess: float) -> None:
        self._sizes, self._evidence = Sizes(guess, *_SIZES), np.zeros(CANDIDATES)
        self._waiting: list[tuple[float, float]] = []  # Residuals, with their other variances
        self._last: dict[str, _Last] = {}  # By far radio
        self._products, self._squares = 0.0, _FIRST_WEIGHT / _MEMORY
        self.sigma = guess

    @property
    def widening(self) -> float:
        """The factor on `sigma` with which lasting errors count no more than once."""
        shared = min(max(self._products / self._squares, 0.0), _MOST_PERSISTENCE)
        return math.sqrt((1.0 + shared) / (1.0 - shared))

    def note(self, time_ns: int, link: str, residual: float, unexplained: float) -> None:
        self._waiting.append((residual, _TRUSTED * unexplained))
        sigmas = residual / math.sqrt(unexplained + self.sigma**2)
        sigmas = min(max(sigmas, -OUTLIER_SIGMAS), OUTLIER_SIGMAS)
        last = self._last.pop(link, None)
        self._last[link] = _Last(time_ns, sigmas)
        if len(self._last) > _MOST_LINKS:
            del self._last[next(iter(self._last))]
        if last is not None and abs(time_ns - last.time_ns) < _LASTS_NS:
            self._products += (sigmas * last.sigmas - self._products) / _MEMORY
            self._squares += (sigmas * sigmas - self._squares) / _MEMORY

    def review(self) -> None:
        if not self._waiting:
            return
        residuals, others = np.array(self._waiting).T[:, :, None]
        self._waiting, variances = [], self._sizes.variances + others
        usual = log_normal(residuals, variances)
        wild = log_normal(residuals, _WILD_SIZE**2 * variances) + math.log(_WILD_SHARE)
        self._evidence *= math.exp(-len(residuals) / _MEMORY)
        self._evidence += _WEIGHT * np.logaddexp(np.logaddexp(usual, wild), _MISTAKEN).sum(axis=0)
        self.sigma = float(self._sizes.estimate(self._evidence[None])[0])


class BearingLearner:
    """One robot's bearings. The first sample's sigma is the first guess."""

    def __init__(self) -> None:
        self._angles: list[_Angle] = []  # The azimuths', and the elevations' once there are any
        self._stated = 0.0  # rad, the usual sigma of the samples

    def weigh(self, sample: Bearing) -> Bearing:
        """The bearing with its learnt sigmas. A sigma above the usual one stays above."""
        while len(self._angles) < 1 + bool(sample.elevation):
            self._angles.append(_Angle(sample.sigma))
        self._stated = self._stated or sample.sigma
        self._stated += (sample.sigma - self._stated) / _STATED_MEMORY
        sigmas = [own.sigma * own.widening * sample.sigma / self._stated for own in self._angles]
        sigmas = [min(max(sigma, MIN_SIGMA), MAX_SIGMA / 2.0) for sigma in sigmas]
        return replace(sample, sigma=sigmas[0], elevation_sigma=sigmas[-1])

    def judged(self, innovation: Innovation, fit: BearingFit) -> Innovation:
        """An innovation without what `weigh` has added for the sake of its successors."""
        sigmas = [
            residual / math.sqrt(unexplained + (sigma / angle.widening) ** 2)
            for angle, residual, unexplained, sigma in zip(self._angles, *fit, strict=False)
        ]
        return innovation._replace(sigmas=max(sigmas, key=abs), nis=math.hypot(*sigmas) ** 2)

    def note(self, innovation: Innovation, fit: BearingFit) -> None:
        for angle, residual, unexplained, _ in zip(self._angles, *fit, strict=False):
            angle.note(innovation.time_ns, innovation.link, residual, unexplained)

    def review(self) -> None:
        for angle in self._angles:
            angle.review()

    def figures(self) -> dict[str, float]:
        names = "bearing.sigma.azimuth", "bearing.sigma.elevation"
        return {name: angle.sigma for name, angle in zip(names, self._angles, strict=False)}

    def faults(self) -> list[Fault]:
        for name, angle in zip(("azimuths", "elevations"), self._angles, strict=False):
            if angle.sigma > _USELESS:
                text = f"the bearings' {name} miss by about {math.degrees(angle.sigma):.0f}°"
                return [fault("at odds", "bearing", text, _OF_A_WRONG_FRAME)]
        return []
