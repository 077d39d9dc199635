"""Score published clocks against the true ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats
from nls_ros.radio.clock import Clock
from nls_ros.radio.ticks import TICK, elapsed_ticks, signed
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND


class ClockErrors(NamedTuple):
    """A row for each published clock that has a truth. Errors are the estimate less the truth."""

    seconds: Floats
    phase_ns: Floats  # Of network time
    skew_ppm: Floats
    sigma_ns: Floats

    def after(self, seconds: float) -> "ClockErrors":
        return ClockErrors(*(values[self.seconds >= seconds] for values in self))


def clock_errors(clocks: Iterable[Clock], log: Log) -> ClockErrors:
    """Compare published clocks with the truth, except the master's, which defines the time."""
    roster, modulus = Roster(log.swarm), 2**log.swarm.ranging.counter_bits
    master, rows = roster.masters[0], []
    for clock in clocks:
        if clock.radio not in log.true_clocks or clock.master != master:
            continue
        if roster.clock_of(clock.radio) == master:
            continue
        times_ns, values = log.true_clocks[clock.radio]
        row = int(times_ns.searchsorted(clock.time_ns).clip(max=len(times_ns) - 1))
        if row and clock.time_ns - times_ns[row - 1] < times_ns[row] - clock.time_ns:
            row -= 1
        ticks, master_ticks, skew_ppm = values[row].tolist()
        since = elapsed_ticks(clock.ticks - ticks, clock.time_ns - int(times_ns[row]), modulus)
        error = signed(clock.master_ticks - master_ticks - since / (1 + 1e-6 * skew_ppm), modulus)
        phase_ns = error * TICK * SECOND
        rows.append((clock.time_ns / SECOND, phase_ns, clock.skew_ppm - skew_ppm, clock.sigma_ns))
    return ClockErrors(*np.reshape(rows, (-1, 4)).T)


def clock_accuracy(parts: Iterable[ClockErrors]) -> dict[str, float]:
    """The figures of all the errors together; none if there are no errors."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    if not columns or not len(columns[0]):
        return {}
    errors = ClockErrors(*columns)
    return {
        "clock_rmse_ns": float(np.sqrt(np.mean(errors.phase_ns**2))),
        "clock_nees": float(np.mean((errors.phase_ns / errors.sigma_ns) ** 2)),
        "skew_rmse_ppm": float(np.sqrt(np.mean(errors.skew_ppm**2))),
    }
