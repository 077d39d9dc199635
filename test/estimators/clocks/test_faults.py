"""Faults of radios and drivers that could give a wrong time with a small `sigma_ns`."""

from dataclasses import replace

import numpy as np
import pytest

from clockwork import RATE, Clockwork
from nls_ros.analysis.clocks import clock_errors
from nls_ros.api import Agent
from nls_ros.offline.replay.sync import synchronize
from nls_ros.radio.protocols import Packet, unwrapped
from nls_ros.swarm.drops import Dropped
from support import TICK_NS


def without(log, is_lost):
    return replace(log, stamps=[sample for sample in log.stamps if not is_lost(sample)])


@pytest.mark.parametrize(("bits", "jump"), [(40, 0.5), (32, 0.02)])
def test_a_reboot_is_seen_though_only_a_new_radio_is_met_afterwards(bits, jump):
    clockwork = Clockwork((("a0", "r0"), ("a1", "r0")), 6, bits=bits, reboots={"r0": 3.0})
    clockwork._starts["r0"][1] = clockwork._starts["r0"][0] + jump * RATE
    log = without(clockwork.log(), lambda s: (s.from_id == "a0") != (s.time_ns < 3e9))
    errors = clock_errors([c for c in synchronize(log, "filter").clocks if c.radio == "r0"], log)
    assert len(errors.seconds) > 10
    assert np.abs(errors.phase_ns).max() < 100


def test_a_keeper_takes_over_from_a_master_that_is_still_listed_but_silent():
    clockwork = Clockwork((("a0", "a1"), ("a1", "a2"), ("a0", "a2")), 15, rate=5, walk=0.003)
    log = clockwork.log(time_masters=["a0", "a1"])
    log = without(log, lambda sample: sample.from_id == "a0" and sample.time_ns > 3e9)
    keepers = {clock.radio: clock.keeper for clock in synchronize(log, "filter").clocks}
    assert keepers["a1"] == keepers["a2"] == "a1"


def test_stamps_that_come_again_with_a_new_time_are_dropped():
    log = Clockwork((("a0", "r0"),), 1).log()
    agent, sample = Agent(log.swarm, "robot0"), log.stamps[0]
    agent.step(sample.time_ns + TICK_NS, [sample, replace(sample, time_ns=sample.time_ns + 10**7)])
    assert [count for cause, count in agent.dropped.items() if "repeat" in cause] == [1]


@pytest.mark.parametrize("times_ms", [(0, 2, 1), (0, -1, 1)])
def test_packets_out_of_order_are_not_taken_for_ones_a_wrap_later(times_ms):
    stamps = [round(RATE * (1 + time_ms / 1000)) % 2**32 for time_ms in times_ms]
    packets = [Packet(i != 1, stamp, stamp) for i, stamp in enumerate(stamps)]
    with pytest.raises(Dropped, match="out of order"):
        unwrapped(packets, 2**32)
