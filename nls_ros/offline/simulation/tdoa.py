"""Simulated TDoA. Anchors send packets, and each robot's first radio takes differences of them."""

from itertools import pairwise

import numpy as np

from nls_ros.logs.log import to_nanoseconds
from nls_ros.offline.simulation.radios import Radios
from nls_ros.swarm.radio_samples import Tdoa


def differences(radios: Radios) -> list[Tdoa]:
    """A packet has one error at a listener, which all of its differences share."""
    world, count, found = radios.world, len(radios.swarm.anchors), list[Tdoa]()
    if in_turn := world.uwb.tdoa == "chain":
        t = world.times(world.rates.tdoa)
    else:
        t = world.times(world.rates.tdoa / (count - 1)).repeat(count)
    for robot in range(len(radios.swarm.robots)):
        near = int(np.argmax(radios.owners == robot))
        ends = np.column_stack([np.full(len(t), near), np.arange(len(t)) % count])
        distances = radios.distances(t, ends)
        lengths = distances + radios.errors(t, ends, radios.swarm.ranging.tdoa_sigma / 2**0.5)
        heard = np.flatnonzero(radios.connected(t, ends, distances)).tolist()
        if in_turn:
            pairs = [(a, b) for a, b in pairwise(heard) if b - a < count]
        else:
            firsts = {packet // count: packet for packet in reversed(heard)}
            pairs = [(firsts[b // count], b) for b in heard if firsts[b // count] != b]
        times_ns, metres = to_nanoseconds(t + radios.lateness(ends)).tolist(), lengths.tolist()
        listener, ids = radios.all[near].id, [radios.all[far].id for far in ends[:, 1]]
        found += (
            Tdoa(times_ns[b], listener, ids[a], ids[b], metres[b] - metres[a]) for a, b in pairs
        )
    return found
