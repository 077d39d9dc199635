"""How one clock stands to another, apart from any filter."""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.radio.ticks import HOST_ERROR, LIGHT, METRES_PER_TICK, TICK, elapsed_ticks, signed
from nls_ros.sensors.timing.bodies import ClockBodies, noise_scale, reference_seconds, usual_time_ns
from nls_ros.sensors.timing.rows import ISLAND, NOISE, OFFSET, RAMP, SKEW, STRIKES, TICKS
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND


class Relation(NamedTuple):
    """The far clock's reading as a parabola in the near one's. Clocks go by their stack names."""

    near: str
    far: str
    time_ns: int
    near_ticks: float
    far_ticks: float
    skew: float
    ramp: float  # Per second
    covariance: Floats  # Of the last three, in m, m/s and m/s²
    noise: float  # The logarithm of the factor on the two models' noise

    def inverse(self) -> "Relation":
        near, far, time_ns, near_ticks, far_ticks, skew, ramp, covariance, noise = self
        skew = -skew / (1.0 + skew)
        return Relation(far, near, time_ns, far_ticks, near_ticks, skew, -ramp, covariance, noise)


class Relations:
    def __init__(self, bodies: ClockBodies) -> None:
        self._bodies = bodies

    def between(self, stack: Stack, near: str, far: str) -> Relation | None:
        """Two clocks' relation at the near one's last reading, if both are sound and connected."""
        if near not in stack.bodies or far not in stack.bodies:
            return None
        one, other = stack.bodies[near], stack.bodies[far]
        own, theirs = stack.rows[one].tolist(), stack.rows[other].tolist()
        if own[ISLAND] != theirs[ISLAND] or own[STRIKES] or theirs[STRIKES]:
            return None
        time_ns, ticks = usual_time_ns(stack, one), own[TICKS]
        level = max(own[NOISE], theirs[NOISE])
        if near == far:
            return Relation(near, far, time_ns, ticks, ticks, 0.0, 0.0, np.zeros((3, 3)), level)

        seconds = reference_seconds(stack, one) - reference_seconds(stack, other)
        seconds /= 1.0 - theirs[SKEW] / LIGHT
        state = (0.0, theirs[SKEW] / LIGHT, theirs[RAMP] / LIGHT)
        mean, jacobian, noise = map(np.asarray, self._bodies.model(far).predict(state, seconds))
        gained, skew, ramp = mean.tolist()
        # The seconds give the reading to a microsecond, and the offsets do the rest.
        guess = theirs[TICKS] + seconds / TICK
        exact = ticks + (theirs[OFFSET] + LIGHT * gained - own[OFFSET]) / METRES_PER_TICK
        far_ticks = guess + signed(exact - guess, self._bodies.modulus) / (1.0 - skew)

        i, j = stack.index[one, OFFSET], stack.index[other, OFFSET]
        block = stack.covariance
        cross = jacobian @ block[j : j + 3, i : i + 3]
        covariance = jacobian @ block[j : j + 3, j : j + 3] @ jacobian.T - cross - cross.T
        covariance += block[i : i + 3, i : i + 3]
        covariance += noise_scale(theirs[NOISE], seconds) * LIGHT**2 * noise
        far_ticks %= self._bodies.modulus
        skew, ramp = (skew - own[SKEW] / LIGHT) / (1.0 - skew), ramp - own[RAMP] / LIGHT
        return Relation(near, far, time_ns, ticks, far_ticks, skew, ramp, covariance, level)

    def at(
        self, relation: Relation, ticks: float, time_ns: int, jump: float = HOST_ERROR
    ) -> Relation | None:
        """A relation extrapolated to another reading of its near clock; None if that jumped."""
        near, far, then_ns, near_ticks, far_ticks, skew, ramp, covariance, noise = relation
        modulus = self._bodies.modulus
        elapsed = elapsed_ticks(ticks - near_ticks, time_ns - then_ns, modulus)
        seconds = elapsed * TICK
        if abs(seconds - (time_ns - then_ns) / SECOND) > jump:
            return None
        if near == far:
            return relation._replace(time_ns=time_ns, near_ticks=ticks, far_ticks=ticks)
        mean, jacobian, own = self._bodies.model(near).predict((0.0, skew, ramp), seconds)
        theirs = self._bodies.model(far).predict((0.0, 0.0, 0.0), seconds)[2]
        covariance = jacobian @ covariance @ np.transpose(jacobian)
        covariance += noise_scale(noise, seconds) * LIGHT**2 * np.add(own, theirs)
        gained, skew, ramp = map(float, mean)
        far_ticks = (far_ticks + elapsed + gained / TICK) % modulus
        return Relation(near, far, time_ns, ticks, far_ticks, skew, ramp, covariance, noise)

    def chain(self, first: Relation, second: Relation, reentered: bool = False) -> Relation | None:
        """Join two relations end to end, taking them as independent.

        If the clock between has `reentered` since the second, that may have been for a reboot.
        """
        jump = self._bodies.unchecked_jump if reentered else HOST_ERROR
        onward = self.at(second, first.far_ticks, first.time_ns, jump)
        return onward and first._replace(
            far=onward.far,
            far_ticks=onward.far_ticks,
            skew=first.skew + onward.skew + first.skew * onward.skew,
            ramp=first.ramp + onward.ramp,
            covariance=first.covariance + onward.covariance,
            noise=max(first.noise, onward.noise),
        )
