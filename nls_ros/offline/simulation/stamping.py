"""Raw stamps for the simulator: each packet flies between two moving radios, and is stamped."""

import math
from collections.abc import Iterator

import numpy as np

from nls_ros.logs.log import Series, to_nanoseconds
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.radios import Radios
from nls_ros.radio.protocols import PROTOCOLS
from nls_ros.radio.ticks import LIGHT, TICKS_PER_SECOND
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.stamps import GLOBAL_CLOCK, Burst, Exchange, GlobalTime, Overheard, Stamped

_STEP = 0.01  # s, of the random walks
GLOBAL_START_NS = 1_800_000_000 * 10**9  # Global time when a simulation begins


class Crystal:
    """A true clock, which shares no code with the filters' models.

    Its counter is linear about each of its knots, from halfway after the one before.
    """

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


class Stamping:
    def __init__(self, radios: Radios) -> None:
        self._radios = radios
        self._uwb, self._ranging = radios.world.uwb, radios.swarm.ranging
        self._sigma = self._ranging.stamp_sigma or self._ranging.sigma
        self._ids = [radio.id for radio in radios.all]
        roster = Roster(radios.swarm)
        names = dict.fromkeys(map(roster.clock_of, (*self._ids, roster.masters[0])))
        crystals = {name: Crystal(radios, roster, name) for name in names}
        self._crystals = [crystals[roster.clock_of(radio)] for radio in self._ids]
        self._master = crystals[roster.masters[0]]

    def true_clocks(self) -> dict[str, Series]:
        clocks = zip(self._ids, self._crystals, strict=True)
        return {radio: crystal.against(self._master) for radio, crystal in clocks}

    def stamps(self) -> list[Stamped]:
        samples, rates = list(self._global_times()), self._radios.world.rates
        if rates.ranges and self._uwb.mode == "broadcasts":
            samples += self._broadcasts(len(self._radios.swarm.anchors), rates.ranges)
        elif rates.ranges:
            samples += self._two_way()
        if rates.broadcasts:
            samples += self._broadcasts(len(self._ids), rates.broadcasts)
        return sorted(samples, key=lambda sample: sample.time_ns)

    def _two_way(self) -> Iterator[Stamped]:
        radios, ids = self._radios, self._ids
        t, ends = radios.schedule()
        kept = radios.connected(t, ends, radios.distances(t, ends))
        t, ends = t[kept], ends[kept]
        if self._uwb.mode == "bursts":
            out, back = self._uwb.packets
            outward = np.argsort([*range(out), *range(back)], kind="stable") < out
            gaps = np.ones((len(t), len(outward)))
        else:
            outward = np.array(PROTOCOLS[self._ranging.protocol])
            gaps = radios.random.uniform(0.5, 1.5, (len(t), len(outward)))
        delays = self._uwb.spacing * gaps.cumsum(axis=1)
        sent = t[:, None] + delays - delays.mean(axis=1, keepdims=True)
        senders, receivers = (np.where(outward, ends[:, [k]], ends[:, [1 - k]]) for k in (0, 1))
        implied = self._sigma**2 * (1 / outward.sum() + 1 / (~outward).sum()) / 4
        errors = radios.errors(t, ends, math.sqrt(max(self._ranging.sigma**2 - implied, 0.0)))
        tx = self._read(sent, senders, receiving=False)
        rx = self._receive(sent, senders, receivers, errors[:, None])
        stamps = np.stack([tx, rx], axis=2).reshape(len(t), 2 * len(outward))

        times_ns = self._host(t + radios.lateness(ends))
        for k, (time_ns, (a, b)) in enumerate(zip(times_ns, ends.tolist(), strict=True)):
            if self._uwb.mode == "bursts":
                parts = (own[k, way] for way in (outward, ~outward) for own in (tx, rx))
                yield Burst(time_ns, ids[a], ids[b], *(tuple(part.tolist()) for part in parts))
            else:
                yield Exchange(time_ns, ids[a], ids[b], *stamps[k].tolist())
        if self._uwb.listen and self._uwb.mode == "exchanges":
            yield from self._overheard(t, ends, sent, np.where(outward, 0, 1), stamps)

    def _broadcasts(self, senders: int, rate: float) -> Iterator[Stamped]:
        """Of so many radios, from the first anchor on."""
        radios = self._radios
        for sender in range(senders):
            t = radios.world.times(rate, radios.random.random())
            ends = np.full((len(t), 1), sender)
            tx = self._read(t[:, None], ends, receiving=False)
            yield from self._overheard(t, ends, t[:, None], np.zeros(1, int), tx)

    def _overheard(
        self, t: Floats, ends: Integers, sent: Floats, sides: Integers, stamps: Integers
    ) -> Iterator[Overheard]:
        """Each robot's first radio listens. `sides` says which end sends each packet."""
        radios, ids = self._radios, self._ids
        sigma = math.sqrt(max(self._ranging.sigma**2 - self._sigma**2 / 2, 0.0))
        for robot in range(len(radios.swarm.robots)):
            listener = int((radios.owners == robot).argmax())
            paths = [np.column_stack([end, np.full(len(t), listener)]) for end in ends.T]
            kept = (radios.owners[ends] != robot).all(axis=1)
            for path in paths:
                kept &= radios.connected(t, path, radios.distances(t, path))
            errors = np.column_stack([radios.errors(t[kept], path[kept], sigma) for path in paths])
            senders = ends[kept][:, sides]
            heard = self._receive(sent[kept], senders, 0 * senders + listener, errors[:, sides])
            columns = (column.tolist() for column in (ends[kept], stamps[kept], heard))
            times_ns = self._host(t[kept] + radios.delays[listener])
            for time_ns, pair, own, ticks in zip(times_ns, *columns, strict=True):
                from_id, to_id = ids[pair[0]], ids[pair[1]] if len(pair) > 1 else ""
                yield Overheard(time_ns, ids[listener], from_id, to_id, tuple(own), tuple(ticks))

    def _global_times(self) -> Iterator[Stamped]:
        """The first radio of the first robot stamps a pulse."""
        radios, world = self._radios, self._radios.world
        if world.rates.global_time:
            t, number = world.times(world.rates.global_time), len(radios.swarm.anchors)
            t = t[radios.connected(t, np.full((len(t), 2), number), 0.0 * t)]
            late = radios.noise(world.uwb.global_sigma / SECOND, len(t))
            ticks = self._crystals[number].stamps(t + late, 0).tolist()
            times_ns = self._host(t + radios.delays[number])
            for time_ns, own, true_ns in zip(times_ns, ticks, to_nanoseconds(t), strict=True):
                global_ns = GLOBAL_START_NS + int(true_ns)
                yield GlobalTime(time_ns, self._ids[number], own, global_ns, world.uwb.global_sigma)

    def _receive(
        self, sent: Floats, senders: Integers, receivers: Integers, errors: Floats
    ) -> Integers:
        ends = np.column_stack([senders.ravel(), receivers.ravel()])
        metres = self._radios.distances(sent.ravel(), ends).reshape(sent.shape) + errors
        metres += self._radios.noise(self._sigma, *sent.shape)
        return self._read(sent + metres / LIGHT, receivers, receiving=True)

    def _read(self, t: Floats, numbers: Integers, *, receiving: bool) -> Integers:
        """A counter is read before a packet leaves the antenna, and after one reaches it."""
        ticks = np.empty(t.shape, np.int64)
        for number in np.unique(numbers):
            radio, own = self._radios.all[number], numbers == number
            delay = radio.rx_delay if receiving else -radio.tx_delay
            ticks[own] = self._crystals[number].stamps(t[own], delay)
        return ticks

    def _host(self, t: Floats) -> list[int]:
        late = self._radios.random.exponential(self._uwb.host_jitter, len(t))
        return to_nanoseconds(t + late).tolist()
