"""The drift functions of `motion: drift` (Cong et al., equation 1), by the names that files use."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Robot
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.plugins import find_model

ENTRY_POINTS = "nls_ros.drift_models"


@dataclass(frozen=True, eq=False)
class Drift:
    """The equation dx = function(x, t) dt + dβ, where dβ has the covariance `diffusion` · dt.

    A state is x, y, z, and then the velocity if `has_velocity`. `function` gets many states at
    once, as the columns of an array, and returns their rates of change in the same shape. With no
    `diffusion`, the robot's own key drives the position, or its `acceleration_noise` the velocity.
    """

    function: Callable[[Floats, float], ArrayLike]
    diffusion: ArrayLike | None = None
    has_velocity: bool = False
    longest_step: float = 0.05  # s, of the integration

    @classmethod
    def linear(
        cls, matrix: ArrayLike, offset: ArrayLike = 0.0, diffusion: ArrayLike | None = None
    ) -> "Drift":
        """The drift matrix · x + offset, which is predicted exactly, and far faster."""
        jacobian = np.array(matrix, float)
        offset_fits = np.shape(offset) in ((), jacobian.shape[:1])
        if jacobian.shape not in ((3, 3), (6, 6)) or not offset_fits:
            raise InputError("a linear drift needs a matrix of 3 by 3 or 6 by 6, and its offset")
        shift = np.broadcast_to(np.asarray(offset, float), len(jacobian))
        return cls(Affine(jacobian, shift[:, None]), diffusion, has_velocity=len(jacobian) == 6)

    @property
    def size(self) -> int:
        return 6 if self.has_velocity else 3

    def noise(self, robot: Robot) -> Floats:
        """The diffusion, as this robot has it."""
        if self.diffusion is not None:
            return np.array(self.diffusion, float)
        if self.has_velocity:
            return np.diag([0.0] * 3 + [robot.acceleration_noise**2] * 3)
        return robot.diffusion**2 * np.eye(3)


@dataclass(frozen=True, eq=False)
class Affine:
    matrix: Floats
    offset: Floats  # A column

    def __call__(self, states: Floats, seconds: float) -> Floats:
        return self.matrix @ states + self.offset


def rotation(rate: float = 0.1, x: float = 0.0, y: float = 0.0) -> Drift:
    """Circling the vertical through x, y at `rate` rad/s (Cong et al., equation 29)."""
    matrix = np.array([[0.0, -rate, 0.0], [rate, 0.0, 0.0], [0.0, 0.0, 0.0]])
    return Drift.linear(matrix, -matrix @ (x, y, 0.0))


_MODELS: dict[str, Callable[..., Drift]] = {"rotation": rotation}


def register_drift_model(name: str, model: Callable[..., Drift]) -> None:
    """Make a model known to this process. It is called with the file's `drift.parameters`."""
    _MODELS[name] = model


def drift_of(robot: Robot) -> Drift:
    """The drift that a robot's keys name. Raises `InputError` if it is unknown or unsound."""
    name, place = robot.drift.model, f"robots.{robot.name}.drift"
    model = find_model(_MODELS, ENTRY_POINTS, name, f"{place}.model")
    signature = inspect.signature(model)
    try:
        signature.bind(**robot.drift.parameters)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "none"
        raise InputError(f"{place}.parameters: {error}; '{name}' takes {takes}") from None
    drift = model(**robot.drift.parameters)
    if fault := _fault(drift, robot):
        raise InputError(f"{place}.model: '{name}' {fault}")
    return drift


def _fault(drift: Drift, robot: Robot) -> str:
    if not isinstance(drift, Drift):
        return "must return a Drift"
    size, noise = drift.size, drift.noise(robot)
    if not (
        noise.shape == (size, size)
        and np.isfinite(noise).all()
        and np.allclose(noise, noise.T)
        and np.linalg.eigvalsh(noise)[0] >= -1e-12 * np.abs(noise).max()
    ):
        return f"must have a diffusion of {size} by {size}, symmetric and positive semidefinite"
    if not drift.longest_step >= 1e-6:
        return "must have a longest_step of a microsecond or more"
    states = np.arange(1.0, 2 * size + 1).reshape(size, 2)
    try:
        fits = np.asarray(drift.function(states, 0.0), float).shape == states.shape
    except (IndexError, TypeError, ValueError) as error:
        return f"must take states as the columns of an array of {size} rows, but: {error}"
    return "" if fits else f"must return a column of {size} rates for each column of states"
