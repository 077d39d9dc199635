"""Test the heights, the fixes and the pressures against the path that the ranges give."""

import math
from collections import deque

import numpy as np

from nls_ros.agent.screening.reference import Reference
from nls_ros.maths.arrays import Floats
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import Aids, Sensor
from nls_ros.sensors.pressure import SCALE_HEIGHT, Pressure
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND, Fix, Height, Measurement

_KEPT, _KEPT_EVERY_NS = 64, SECOND // 11
_FEWEST = 3  # Readings in a row that make a verdict
_SIGMAS = 4.0
_FIX_OFF, _WORSE = 0.5, 3.0  # m; times by which the ranges must miss a fix more than their path
_AT_VARIANCE, _UNSEEN = 1.3, 0.04  # The same and m, from which the bound covers both
_LINGERING = 0.9  # Of that allowance, from one trial to the next
_PIT, _UNDERGROUND = 1.0, -0.5  # m. Ground that is higher than the floor is no fault.
_STEP = 0.25  # m
_WEATHER = 5.0  # m, by which a door or a gust may move a barometer in a few seconds
_SUSPECTED = 0.7  # Of the error for which it is set aside
_AGREED_NS = 2 * SECOND
_REMEDIES = {
    Aids.POSITION: "Give the fixes in metres, and give them and the anchors one frame.",
    Aids.HEIGHT: "Give the height above z = 0, in metres and with z up.",
    Aids.CLIMB: "Give the static pressure in Pa, and shield the barometer from draughts.",
}


class PlaceTrial:
    """Judges one sensor by gross errors alone: the filter weights small ones down, or learns them.

    Attributes:
        fault: Why the sensor is to be set aside, if it is.
        suspected_ns: When it was last nearly so far off.
        is_untried: It reads a height that it has not before, where a wrong scale would first show.
        apart: m, between the fixes and the ranges' path, if either may be the wrong one.
    """

    def __init__(self, sensor: Sensor[Measurement]) -> None:
        self._sensor, self._name, self._aids = sensor, sensor.name, sensor.aids
        self._free: int = sensor.roster.swarm.dimensions
        self._samples: deque[Measurement] = deque(maxlen=_KEPT)
        self._lowest, self._highest = math.inf, -math.inf  # Of the heights that have been tried
        self.is_untried, self.apart = False, 0.0
        self.suspected_ns = NEVER
        self.fault: Fault | None = None

    def note(self, sample: Measurement) -> None:
        if isinstance(sample, Height):
            self.is_untried |= not self._lowest - _STEP < sample.z < self._highest + _STEP
        if not self._samples or sample.time_ns - self._samples[-1].time_ns >= _KEPT_EVERY_NS:
            self._samples.append(sample)

    def judge(self, reference: Reference | None) -> None:
        self.is_untried = False
        if self._samples and isinstance(last := self._samples[-1], Height):
            self._lowest, self._highest = min(self._lowest, last.z), max(self._highest, last.z)
        if reference is None:
            return
        self.apart *= _LINGERING * (self.fault is None)
        recent = [own for own in self._samples if own.time_ns >= reference.start_ns]
        if len(recent) < _FEWEST or not (self._aids is Aids.POSITION or reference.sees_height):
            return
        if self._aids is Aids.CLIMB:
            errors = [self._climb_error(recent, reference)]
        else:
            errors = [self._error(own, reference) for own in recent[-_FEWEST:]]
        metres, excess = min(errors, key=lambda error: error[1])
        if excess > 1.0:
            remedy = _REMEDIES[self._aids]
            text = f"{self._name} is {metres:.1f} m off the path that the ranges agree on"
            self.fault = fault("at odds", self._name, f"{text}; it is set aside", remedy)
        if excess > _SUSPECTED or (self.fault and max(own for _, own in errors) > _SUSPECTED):
            self.suspected_ns = reference.end_ns
        elif reference.end_ns - self.suspected_ns >= _AGREED_NS:
            self.fault = None
        is_fused = self._aids is Aids.POSITION and self.fault is None
        if is_fused and (apart := min(self._disputed(own, reference) for own in recent[-_FEWEST:])):
            doubt = math.sqrt(reference.last_covariance().diagonal()[:2].max())
            self.apart = max(self.apart, apart + 2.0 * doubt)

    def _disputed(self, sample: Measurement, reference: Reference) -> float:
        """How far a fix is from the path, if the ranges clearly fit it worse; or else 0."""
        shift, sigma = self._shift(sample, reference)
        usual = _AT_VARIANCE * reference.scatter_if_moved(0.0 * shift) + _UNSEEN + 2.0 * sigma
        return float(np.linalg.norm(shift)) * (reference.scatter_if_moved(shift) > usual)

    def _shift(self, sample: Measurement, reference: Reference) -> tuple[Floats, float]:
        """From the path to a fix, and the fix's deviation."""
        told = self._sensor.position_evidence(sample)
        assert told is not None
        shift = np.array(told.values) - reference.at(sample.time_ns)
        shift[self._free :] = 0.0
        return shift, math.sqrt(told.covariance.diagonal()[: self._free].max())

    def _error(self, sample: Measurement, reference: Reference) -> tuple[float, float]:
        """How far a fix or a height is off: in m, and over the most that a sound one may be."""
        if isinstance(sample, Fix):
            shift, sigma = self._shift(sample, reference)
            # In the ranges' own terms, since their path may be the mirror image of the fixes'.
            most = max(_FIX_OFF, _WORSE * reference.scatter_if_moved(0.0 * shift)) + 3.0 * sigma
            return float(np.linalg.norm(shift)), reference.scatter_if_moved(shift) / most
        assert isinstance(sample, Height)
        above = sample.z - float(reference.at(sample.time_ns)[2])
        counted = abs(above) if sample.z < _UNDERGROUND else above
        if counted < 0.5 * _PIT:
            return abs(above), 0.0
        sigma = math.sqrt(sample.sigma**2 + reference.last_covariance()[2, 2])
        return abs(above), counted / max(_PIT, _SIGMAS * sigma)

    @staticmethod
    def _climb_error(recent: list[Measurement], reference: Reference) -> tuple[float, float]:
        """Likewise for the change of some pressures. Outliers among them do not count."""
        pressures = [own for own in recent if isinstance(own, Pressure)]
        pressures = pressures[:: len(pressures) // 12 + 1]
        errors = sorted(
            -SCALE_HEIGHT * math.log(own.pressure) - float(reference.at(own.time_ns)[2])
            for own in pressures
        )
        sigma = SCALE_HEIGHT * pressures[-1].sigma / pressures[-1].pressure
        spread = errors[-2] - errors[1]
        return spread, spread / (_WEATHER + _SIGMAS * sigma)
