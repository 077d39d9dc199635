"""What an adapter makes of messages as they come: times, owners, and places on the Earth."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest

from nls_ros.logs.mapping.drivers import load_drivers
from nls_ros.logs.mapping.geodesy import MapOnEarth
from nls_ros.logs.mapping.live import DeviceClock, Tap, Translator
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.hardware import Datum
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import make_swarm

MS = 10**6


def test_a_devices_stamps_lose_the_transports_jitter_through_drift_and_a_restart():
    clock, true_ns = DeviceClock(), 1_700_000_000 * SECOND + np.arange(6000) * 10 * MS
    arrived_ns = np.maximum.accumulate(
        true_ns + np.random.default_rng(0).exponential(8 * MS, 6000).astype(int)
    )
    stamps_ns = (np.arange(6000) % 4000 * 10 * MS * (1 - 40e-6)).astype(int) + SECOND
    found_ns = np.array(list(map(clock.on_host, stamps_ns.tolist(), arrived_ns.tolist())))
    assert (found_ns <= arrived_ns).all()
    assert np.diff(found_ns).min() >= 0
    assert np.abs(found_ns - true_ns)[np.arange(6000) % 4000 > 200].max() < MS / 2


@pytest.fixture
def adapters(tmp_path):
    """For each of two robots, a function from a topic and a message to its readings."""

    def make(type_name, driver, **keys):
        swarm = make_swarm(*[{"drivers": [driver]}] * 2, **keys)
        (tmp_path / "swarm.yaml").write_text(dump_swarm(swarm))

        def of(hookup):
            translator = Translator(Roster(swarm), hookup.robot)
            return lambda topic, message: [
                reading
                for mapper in hookup.mappers(topic, type_name)
                for reading in translator.translate(Tap(topic, hookup, mapper), message, SECOND)
            ]

        return list(map(of, load_drivers(tmp_path / "swarm.yaml", swarm)))

    return make


def test_a_range_that_both_robots_hear_twice_is_used_once(adapters):
    both = adapters("sensor_msgs/Range", {"mapping": "tiers", "topic": "/"})
    topics = [f"/uwb/tof/n_{ends[0]}/n_{ends[1]}/distance" for ends in (("r0", "r1"), ("r1", "r0"))]
    used = [
        [r for hear, way in zip(both, (1, -1), strict=True) for topic in topics[::way]
         for r in hear(topic, Message(range=distance))]
        for distance in (3.0, 3.1, 3.2)
    ]  # fmt: skip
    # Only the first copy shows that there are copies.
    assert [[r.values[0] for r in own] for own in used[1:]] == [[3.1], [3.2]]


@pytest.mark.parametrize("topic", ["/cf1", "/cf1/tdoa_b"])
def test_a_crazyflies_differences_are_read_by_their_topics_own_source(adapters, topic):
    driver = {"mapping": "crazyflie_tdoa", "topic": topic}
    _, hear = adapters("crazyflie_interfaces/LogDataGeneric", driver)
    found = hear("/cf1/tdoa_b", Message(values=[1.0, 0.0]))
    assert [(own.radios, own.values) for own in found] == [(("r1", "3", "4"), (1.0, 0.0))]


def test_a_range_that_only_the_responder_reports_is_kept(adapters):
    near, far = adapters("nls_ros/Range", {"mapping": "standard", "topic": "/radio"})
    assert near("/radio", Message(from_id="r1", to_id="r0", range=2.0, sigma=0.0))
    assert not far("/radio", Message(from_id="r0", to_id="a0", range=2.0, sigma=0.0))


@pytest.mark.parametrize(("distance", "kept"), [(0.1, False), (2.0, True), (math.inf, False)])
def test_a_height_outside_the_rangefinders_limits_is_dropped(adapters, distance, kept):
    hear, _ = adapters("sensor_msgs/Range", {"mapping": "standard", "topic": "lidar"})
    assert len(hear("/robot0/lidar", Message(range=distance, min_range=0.2, max_range=8))) == kept


@pytest.mark.parametrize(
    ("status", "variances", "sigmas"),
    [(-1, [1, 1, 1], []), (0, [0, 0, 0], [5]), (2, [1, 1, 4], [2]), (0, [-1, 0, 0], [math.nan])],
)
def test_a_satellite_fixs_deviation(adapters, status, variances, sigmas):
    place = {"latitude": 47, "longitude": 8, "altitude": 500}
    hear, _ = adapters("sensor_msgs/NavSatFix", {"mapping": "navsat"}, datum=place)
    fix = Message(
        status=Message(status=status), position_covariance=np.diag(variances).ravel(), **place
    )
    np.testing.assert_equal([own.values[3] for own in hear("/robot0/fix", fix)], sigmas)


@pytest.mark.parametrize(
    ("datum", "place", "expected"),
    [
        # At 45°, a degree of latitude is 111,132 m, and one of longitude 78,847 m.
        ((45, 8, 0, 0), (45.001, 8, 5), (0, 111.132, 4.999)),
        ((-45, -70, 0, 0), (-45, -69.999, 0), (78.847, 0, 0)),
        ((45, 179.9995, 0, math.pi / 2), (45, -179.9995, 0), (0, -78.847, 0)),
        ((0, 0, 0, 0), (90, 0, 0), (0, 6_356_752.314, -6_378_137)),
        ((0, 0, 0, 0), (91, 0, 0), (math.nan,) * 3),
    ],
)
def test_places_on_the_earth(datum, place, expected):
    keys = dict(zip(("latitude", "longitude", "altitude", "yaw"), datum, strict=True))
    np.testing.assert_allclose(MapOnEarth(Datum(**keys)).position(*place), expected, atol=1e-3)
