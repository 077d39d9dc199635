"""The network of Samonaki's thesis (section 5.1), which two studies share. Times are in ns."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.radio.ticks import LIGHT
from nls_ros.swarm.samples import SECOND

SIDE = 50.0  # m
AGENTS = 50
ANCHORS = np.array([(x, y) for y in (0, 25, 50) for x in (0, 25, 50)], float)
LARGEST_OFFSET = 83.0
SKEWS = (20e-6, 40e-6)
NS_PER_METRE = SECOND / LIGHT
INTERVAL = 1.5e6  # Between exchanges; the thesis gives none, and its skew figures fit this one.
REPLY = 1e5  # The thesis gives none.


class Placement(NamedTuple):
    """The true positions and clock offsets of one layout, with the anchors first."""

    places: Floats
    distances: Floats
    offsets: Floats


def draw_layout(random: np.random.Generator) -> Placement:
    places = np.vstack([ANCHORS, random.uniform(0, SIDE, (AGENTS, 2))])
    offsets = random.uniform(-LARGEST_OFFSET, LARGEST_OFFSET, len(places))
    offsets[: len(ANCHORS)] = 0.0
    return Placement(places, np.linalg.norm(places[:, None] - places, axis=2), offsets)


def delays(distances: Floats, variance: float, random: np.random.Generator) -> Floats:
    """Noisy times of flight, out and back (equations 2.2 and 2.3)."""
    noise = random.normal(0, math.sqrt(variance), (2, *distances.shape))
    return (distances + noise) * NS_PER_METRE
