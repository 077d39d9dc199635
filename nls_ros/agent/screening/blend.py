"""Give each stride its noise, and its share beside the other sensors that read the same."""

import math
from collections.abc import Mapping

from nls_ros.agent.screening.aid import LEAST_NOISE, Aid
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.preintegration import first_total
from nls_ros.motion.spans import Span
from nls_ros.sensors.stride.sensor import UNUSED, Part, Stride
from nls_ros.swarm.samples import SECOND, OdometryBatch

_PROPORTIONAL = 0.007, 0.02  # √s. Times a part's size, it is a density of errors that follow it.
_TRUSTED = 0.7, 0.2  # The least shares of its stated densities that a driving sensor is given


class Blend:
    """A `part` is 0 for the velocity and 1 for the turn.

    Attributes:
        reckons: The driving sensor reads both parts itself, so that they are averaged.
        gyro_noise: The density of a driving IMU's, which shows a change sooner than strides do.
    """

    def __init__(self, model: MotionModel, aids: Mapping[str, Aid]) -> None:
        """`aids` grows as sensors come."""
        self._model, self._aids = model, aids
        self.reckons = model.batch is OdometryBatch
        self.gyro_noise = 0.0

    def stride(self, aid: Aid, span: Span, inputs: Inputs, factor: float) -> Stride:
        """With what the driving sensor read meanwhile. If that one was silent, it has no say.

        `factor` is on the velocity's noise.
        """
        seconds, free = (span.end_ns - span.start_ns) / SECOND, aid.sensor.free
        sensed, (driven, is_whole) = span.mean.tolist(), self._driven(span, inputs)
        pairs = (sensed[:free], driven[:-1][:free]), (sensed[-1:], driven[-1:])
        parts = []
        for part, (own, other) in enumerate(pairs):
            scatter = aid.scatters[part]
            power = scatter.own + self._of_driver(part) if self.reckons else scatter.total
            power = max(power, part * self.gyro_noise**2)
            power *= scatter.caution * (1.0 if part else factor**2)
            power += (_PROPORTIONAL[part] * math.hypot(*own)) ** 2
            weights = min(math.sqrt(power / seconds), UNUSED), 0.0
            if not is_whole and (part or self.reckons):
                weights = UNUSED, 1.0
            parts.append(Part(tuple(own), tuple(other), *weights) if own else Part())
        middle_ns = (span.start_ns + span.end_ns) // 2
        stride: Stride = aid.sensor.sample_type(middle_ns, seconds, *parts)
        return stride

    def shared(self, aid: Aid, own: Part, part: int, now_ns: int, *, is_blamed: bool) -> Part:
        """A part with its share. The driving sensor has none while it `is_blamed`."""
        if not (self.reckons or own.share):
            return own
        is_alone = is_blamed or bool(own.share)
        total = self._weight(part, now_ns) + (0.0 if is_alone else 1.0 / self._of_driver(part))
        share = min(1.0 / aid.scatters[part].own / total, 1.0)
        return own._replace(sigma=UNUSED if is_alone else own.sigma, share=share)

    def density(self, part: int, now_ns: int) -> float:
        """Of the noise in the average of all that are in use. 0 if none is."""
        total = self._weight(part, now_ns) + (1.0 / self._of_driver(part) if self.reckons else 0.0)
        return total and math.sqrt(1.0 / total)

    def _weight(self, part: int, now_ns: int) -> float:
        aids = self._aids.values()
        return sum(1.0 / aid.scatters[part].own for aid in aids if aid.is_live(part, now_ns))

    def _of_driver(self, part: int) -> float:
        """The squared density of the driving sensor's noise."""
        least = max(_TRUSTED[part] * self._model.stated_noise[part], LEAST_NOISE[part])
        scatters = (aid.scatters[part] for aid in self._aids.values())
        return max(least**2, *(own.total - own.own for own in scatters))

    def _driven(self, span: Span, inputs: Inputs) -> tuple[list[float], bool]:
        """The driving sensor's mean, which ends in its rate of turn, and whether it has no gap."""
        model, total, (start_ns, end_ns, _) = self._model, first_total(), span
        if model.batch is None:
            return [0.0], False
        seconds = (end_ns - start_ns) / SECOND
        if not (is_whole := model.accumulate(total, inputs, start_ns, end_ns)) and not self.reckons:
            return [0.0, 0.0, model.sensors.roster.swarm.gravity, 0.0], False
        return model.readings_between(first_total(), total, 1, seconds)[0].tolist(), is_whole
