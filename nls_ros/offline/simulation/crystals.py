"""The simulator's true clocks. They share no code with the filters' models."""

import numpy as np

from nls_ros.logs.log import Series, to_nanoseconds
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.radios import Radios
from nls_ros.radio.ticks import TICKS_PER_SECOND
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.stamps import GLOBAL_CLOCK

_STEP = 0.01  # s, of the random walks
GLOBAL_START_NS = 1_800_000_000 * 10**9  # Global time when a simulation begins


class Crystal:
    """A counter that is linear about each of its knots, from halfway after the one before."""

    def __init__(self, radios: Radios, roster: Roster, name: str) -> None:
        from scipy.signal import lfilter  # It is slow to import, and only raw stamps need it.

        world, settings = radios.world, roster.clock(name)
        self._modulus: int = 2**roster.swarm.ranging.counter_bits
        self._period = world.uwb.clock_step or 2 * _STEP
        self.knots = np.arange(0.0, world.duration + 2 * self._period, self._period)
        steps = max(round(self._period / _STEP), 1)
        count, dt, wanders = len(self.knots) * steps, self._period / steps, not world.uwb.steady

        kicks = radios.noise(1e-6 * settings.ramp_sigma * wanders, count)
        decay = np.exp(-dt / settings.ramp_time)
        kicks[1:] *= np.sqrt(1.0 - decay**2)
        changes = dt * lfilter([1.0], [1.0, -decay], kicks)
        changes += radios.noise(1e-6 * settings.skew_noise * wanders * dt**0.5, count)
        skews = radios.noise(1e-6 * settings.skew_sigma, 1) + changes.cumsum()
        gains = dt * (skews - changes / 2)
        gains += radios.noise(1e-9 * settings.phase_noise * wanders * dt**0.5, count)
        self.skews, self._offsets = skews[::steps], gains.cumsum()[::steps]

        self._starts = np.full(len(self.knots), radios.random.integers(self._modulus))
        if name == GLOBAL_CLOCK:
            self._starts[:] = GLOBAL_START_NS // 10**9 * TICKS_PER_SECOND % self._modulus
        for outage in world.uwb.outages:
            if outage.reboots and roster.clock_of(outage.radio) == name:
                later = self.knots > (outage.start + outage.end) / 2
                self._starts[later] = radios.random.integers(self._modulus)

    def exact(self, t: Floats) -> Floats:
        knot = (t / self._period).round().astype(int).clip(0, len(self.knots) - 1)
        offsets = self._offsets[knot] + self.skews[knot] * (t - self.knots[knot])
        ticks = t * TICKS_PER_SECOND % self._modulus + offsets * TICKS_PER_SECOND
        return np.asarray((self._starts[knot] + ticks) % self._modulus)

    def stamps(self, t: Floats, delay: int) -> Integers:
        return np.asarray((self.exact(t).round().astype(np.int64) + delay) % self._modulus)

    def against(self, master: "Crystal") -> Series:
        """As `Log.true_clocks` has it."""
        skews_ppm = 1e6 * (self.skews - master.skews) / (1.0 + master.skews)
        columns = (self.exact(self.knots), master.exact(self.knots), skews_ppm)
        return Series(to_nanoseconds(self.knots), np.column_stack(columns))
