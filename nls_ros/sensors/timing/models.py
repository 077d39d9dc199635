"""How a clock wanders (Meyer et al., equation 3).

The paper's phase is referred to t = 0, which turns an error of skew into an ever larger one of
phase. Here the states are of the present: the offset, the skew less 1, and the skew's ramp.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.swarm.config import ClockSettings
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.plugins import find_model

ENTRY_POINTS = "nls_ros.clock_models"


class ClockModel(ABC):
    """Predicts a clock's offset in s, skew in s/s and ramp in s/s². It holds settings only."""

    def __init__(self, settings: ClockSettings) -> None:
        self.settings = settings

    @abstractmethod
    def predict(self, state: Vector, seconds: float) -> tuple[Floats, Floats, Floats]:
        """The state so many seconds later, its Jacobian, and the covariance of the noise.

        `seconds` may be a little below zero. The offset is passed as 0, so that its change is what
        comes back.
        """


class Crystal(ClockModel):
    """White noise drives all three states, and the ramp fades, as warming up comes to an end."""

    def __init__(self, settings: ClockSettings) -> None:
        super().__init__(settings)
        self._phase = (1e-9 * settings.phase_noise) ** 2
        self._skew = (1e-6 * settings.skew_noise) ** 2
        self._ramp = 2.0 * (1e-6 * settings.ramp_sigma) ** 2 / settings.ramp_time

    def predict(self, state: Vector, seconds: float) -> tuple[Floats, Floats, Floats]:
        offset, skew, ramp = state
        lasts, t = self.settings.ramp_time, abs(seconds)
        decay = math.exp(-t / lasts)
        once = -lasts * math.expm1(-t / lasts)  # The decay's integrals
        twice, once = lasts * (t - once), math.copysign(once, seconds)
        mean = (offset + seconds * skew + twice * ramp, skew + once * ramp, decay * ramp)
        jacobian = (1.0, seconds, twice, 0.0, 1.0, once, 0.0, 0.0, decay)
        # As if the ramp did not fade, which overstates a long gap's noise.
        p, s, r = self._phase * t, self._skew * t, self._ramp * t
        first, second, third = seconds * (s / 2 + r * t * t / 8), r * t * t / 6, r * seconds / 2
        corner = p + t * t * (s / 3 + r * t * t / 20)
        noise = (corner, first, second, first, s + r * t * t / 3, third, second, third, r)
        values = np.array((*mean, *jacobian, *noise)).reshape(7, 3)
        return values[0], values[1:4], values[4:]


_MODELS: dict[str, Callable[[ClockSettings], ClockModel]] = {"crystal": Crystal}


def register_clock_model(name: str, model: Callable[[ClockSettings], ClockModel]) -> None:
    """Make a model known to this process, for the swarm file's `clock.model`."""
    _MODELS[name] = model


def clock_model(settings: ClockSettings) -> ClockModel:
    """The model that the settings name. Raises `InputError` if it is unknown or unsound."""
    model = find_model(_MODELS, ENTRY_POINTS, settings.model, "clock.model")(settings)
    parts = [np.asarray(part, float) for part in model.predict((0.0, 1e-6, 0.0), 0.1)]
    shapes = [part.shape for part in parts if np.isfinite(part).all()]
    if shapes != [(3,), (3, 3), (3, 3)]:
        cause = "must return a state of 3, and a Jacobian and a covariance of 3 by 3, all finite"
        raise InputError(f"clock.model: the `predict` of '{settings.model}' {cause}")
    return model
