"""The errors that a scenario adds to its sensors, each against the truth."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.analysis.truth import true_places
from nls_ros.api import InputError, load_scenario, simulate
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.radio.ticks import LIGHT, TICKS_PER_SECOND
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data

EXACT_RADIOS = "swarm.ranging={sigma: 1.0e-6, bias_sigma: 0}"
ALL = (
    "errors={ranging: {antenna_delay: [0.1, 0.3], scale: 1.01, link_sigma: 0.05, delay: 0.03,"
    " blocked: {share: 0.2}}, imu: {accel_vibration: 0.1, gyro_bias: [0.01, 0.02], tilt: [0.02,"
    " 0.03]}, odometry: {scale: [1.1, 1.2], noise_factor: 3},"
    " boxes: [{start: [0, 0], end: [9, 9]}]}"
)


def flown(*settings):
    world = ["errors={}", "count=3", "duration=12", "rates.height=20", EXACT_RADIOS]
    return simulate(load_scenario("formation", [*world, *settings]), seed=4)


def by_link(log, lateness=0.0):
    """For each pair of radios: the times, the true distances and the errors of its ranges."""
    roster, rows, links = Roster(log.swarm), defaultdict(list), {}
    for sample in log.ranges:
        pair = tuple(sorted((sample.from_id, sample.to_id)))
        rows[pair].append((sample.time_ns / SECOND, sample.distance))

    def place(radio, t):
        robot, _, offset = roster.mounts[radio]
        if robot is None:
            return np.array(roster.anchors[radio].position)
        return true_places(log.truth[robot], t, offset, still=True)

    for (one, other), own in rows.items():
        t, measured = np.array(own).T
        true = np.linalg.norm(place(one, t - lateness) - place(other, t - lateness), axis=1)
        links[one, other] = t, true, measured - true
    return links


def readings(log, sensor, robot="uav0"):
    return log.sensors[robot][sensor].values


@pytest.mark.parametrize("world", ["uwb.mode=exchanges", "swarm.motion=odometry"])
def test_errors_are_not_told_and_a_size_of_zero_removes_them(world):
    plain, off, on = (flown("duration=5", world, *e) for e in ([], [ALL, "errors.size=0"], [ALL]))
    assert plain.swarm == off.swarm == on.swarm
    assert (plain.ranges, plain.stamps) == (off.ranges, off.stamps) != (on.ranges, on.stamps)
    for sensor in plain.sensors["uav0"]:
        np.testing.assert_array_equal(readings(off, sensor), readings(plain, sensor))
    np.testing.assert_array_equal(on.truth["uav0"].values, plain.truth["uav0"].values)


def test_each_radio_has_its_own_antenna_delay():
    links = by_link(flown("errors.ranging.antenna_delay=[0.1, 0.3]"))
    radios = sorted({radio for pair in links for radio in pair})
    design = np.array([[radio in pair for radio in radios] for pair in links], float)
    errors = np.array([own[2].mean() for own in links.values()])
    delays = np.linalg.lstsq(design, errors, rcond=None)[0]
    np.testing.assert_allclose(design @ delays, errors, atol=1e-3)
    assert 0.1 < delays.min() < 0.15
    assert 0.25 < delays.max() < 0.3


def test_stated_and_untold_scales_multiply():
    stated = ("swarm.ranging.scale=1.05", "swarm.ranging.offset=0.4")
    for _, true, errors in by_link(flown(*stated, "errors.ranging.scale=1.02")).values():
        np.testing.assert_allclose(errors, 0.4 + (1.05 * 1.02 - 1) * true, atol=1e-3)


def test_a_links_slow_error_follows_its_geometry():
    log = flown("errors.ranging.link_sigma=0.05", "duration=90", "rest=5", "rates.ranges=100")
    sigmas = []
    for t, _, errors in by_link(log).values():
        assert np.ptp(errors[t < 5]) < 1e-4
        assert np.corrcoef(errors[1:], errors[:-1])[0, 1] > 0.9
        sigmas.append(np.sqrt(np.mean(errors**2)))
    assert np.median(sigmas) == pytest.approx(0.05, rel=0.3)
    assert max(sigmas) > 2.5 * min(sigmas)


def test_some_links_stay_blocked_for_their_time():
    log = flown("count=6", "errors.ranging.blocked={share: 0.4, start: 2, end: 10}")
    blocked = []
    for pair, (t, _, errors) in (links := by_link(log)).items():
        during = (t >= 2) & (t <= 10)
        np.testing.assert_allclose(errors[~during], 0, atol=1e-3)
        if errors.max() > 0.01:
            assert 0.3 < errors[during].min() < errors[during].max() < 1
            assert np.ptp(errors[during]) < 1e-3
            blocked.append(pair)
    assert len(blocked) / len(links) == pytest.approx(0.4, abs=0.15)
    assert {one[0] for one, _ in blocked} == {"a", "r"}


@pytest.mark.parametrize("how", [(), ("scheduler.activation=tdma", "count=1", "duration=6")])
def test_late_ranges_tell_of_the_past(how):
    log = flown("errors.ranging.delay=0.06", "swarm.range_delay=0.04", *how)
    assert max(np.abs(own[2]).max() for own in by_link(log, lateness=0.1).values()) < 1e-3
    assert max(np.abs(own[2]).max() for own in by_link(log).values()) > 0.04


def test_raw_stamps_have_the_errors_of_ranges():
    world = ("uwb.mode=exchanges", "uwb.steady=true", "swarm.clock.skew_sigma=0", "duration=3")
    errors = "errors.ranging={antenna_delay: [0.2, 0.2], delay: 0.05}"
    for plain, wrong in zip(flown(*world).stamps, flown(*world, errors).stamps, strict=True):
        assert wrong.time_ns - plain.time_ns == pytest.approx(0.05 * SECOND, abs=1000)
        assert (wrong.rx1 - plain.rx1) * LIGHT / TICKS_PER_SECOND == pytest.approx(0.4, abs=0.01)
        assert replace(wrong, time_ns=0, rx1=0, rx2=0, rx3=0) == replace(
            plain, time_ns=0, rx1=0, rx2=0, rx3=0
        )


def test_vibration_starts_with_motion_and_is_not_white():
    world = ("rates.imu=1000", "count=1")
    shaken = flown(*world, "errors.imu={accel_vibration: 0.06, gyro_vibration: 0.006}")
    added = readings(shaken, "imu") - readings(flown(*world), "imu")
    assert not added[:2000].any()
    densities = added[4000:].std(axis=0) / 1000**0.5
    np.testing.assert_allclose(densities, np.repeat([0.06, 0.006], 3), rtol=0.15)
    power = np.abs(np.fft.rfft(added[4000:, 0])) ** 2
    hertz = np.fft.rfftfreq(len(added) - 4000, 1e-3)
    assert power[(hertz > 60) & (hertz < 290)].mean() > 2 * power[hertz > 290].mean()


def test_an_imus_biases_and_scale_errors():
    plain = readings(flown(), "imu")
    biased = flown("errors.imu={accel_bias: [0.2, 0.3], gyro_bias: [0.02, 0.05]}")
    added = readings(biased, "imu") - plain
    assert np.ptp(added, axis=0).max() < 1e-12
    assert (np.repeat([0.2, 0.02], 3) < np.abs(added[0])).all()
    assert (np.abs(added[0]) < np.repeat([0.3, 0.05], 3)).all()
    true = readings(flown("noise_scale=0"), "imu")
    added = readings(flown("errors.imu.scale_error=[0.02, 0.02]"), "imu") - plain
    np.testing.assert_allclose(np.abs(added), 0.02 * np.abs(true), atol=1e-9)


def test_an_imus_untold_tilt():
    added = readings(flown("errors.imu.tilt=[0.03, 0.03]"), "imu") - readings(flown(), "imu")
    assert np.linalg.norm(added[0, :3]) / 9.80665 == pytest.approx(0.03, rel=1e-3)


def test_an_imu_has_what_its_swarm_states():
    stated = "{tilt: [0.1, -0.2], accel_bias: [1, 2, 3], gyro_bias: [0.1, 0.2, 0.3], delay: 0.05}"
    true = readings(flown("noise_scale=0"), "imu")[:-5]
    read = readings(flown("noise_scale=0", f"swarm.imu={stated}"), "imu")[5:]
    read = read - [1, 2, 3, 0.1, 0.2, 0.3]
    body_from_imu = Rotation.from_euler("ZYX", [0, -0.2, 0.1])
    np.testing.assert_allclose(body_from_imu.apply(read[:, :3]), true[:, :3], atol=1e-5)
    np.testing.assert_allclose(body_from_imu.apply(read[:, 3:]), true[:, 3:], atol=1e-5)


def test_odometrys_errors():
    def odometry(*settings):
        return readings(flown("swarm.motion=odometry", *settings), "odometry")

    true = odometry("noise_scale=0")
    noise, scales = odometry() - true, [1.1, 1.1, 1.1, 0.9]
    stated = "swarm.odometry={scale: 1.1, yaw_rate_scale: 0.9, yaw_rate_bias: 0.02, delay: 0.1}"
    late = (odometry(stated) - noise)[5:]
    np.testing.assert_allclose(late, true[:-5] * scales + [0, 0, 0, 0.02], atol=1e-6)
    untold = "scale: [1.1, 1.1], yaw_rate_scale: [0.9, 0.9], yaw_rate_bias: [0.02, 0.02]"
    left = odometry(f"errors.odometry={{{untold}, noise_factor: 3}}") - true * scales - 3 * noise
    np.testing.assert_allclose(np.abs(left) - [0, 0, 0, 0.02], 0, atol=1e-9)


def test_a_rangefinder_measures_to_the_top_of_a_box():
    world = ("rates.height=50", "duration=30")
    log = flown(*world, "errors.boxes=[{start: [14, 0], end: [7, 14], height: 0.7}]")
    less = (readings(flown(*world), "height") - readings(log, "height"))[:, 0]
    x, _, z = log.truth["uav0"].values[:, :3].T
    np.testing.assert_allclose(less, 0.7 * ((x >= 7) & (z >= 0.7)), atol=1e-9)
    assert 0.1 < (less > 0.5).mean() < 0.9


def test_the_demo_has_errors_and_states_no_noise_figure():
    demo, clean = (
        simulate(load_scenario("formation", ["duration=8", *own])) for own in ([], [NO_ERRORS])
    )
    assert to_data(demo.swarm).keys() == {"format", "anchors", "robots"}
    assert to_data(demo.swarm.robots[0]).keys() == {"name", "motion", "radios", "initial"}
    for log, long_by in ((demo, 0.45), (clean, 0.0)):
        errors = np.concatenate([own[2] for own in by_link(log).values()])
        assert np.median(errors) == pytest.approx(long_by, abs=0.1)
    assert (
        np.diff(readings(demo, "imu")[400:, 0]).std()
        > 2 * np.diff(readings(clean, "imu")[400:, 0]).std()
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("ranging.antenna_delay=[0.3, 0.1]", "the least and then the most"),
        ("odometry.scale=[-1, 1]", "from 0.01 up"),
        ("ranging.blocked={start: 5, end: 2}", "before the start"),
        ("imu.tilts=[0, 1]", "did you mean 'tilt'"),
    ],
)
def test_bad_errors_are_refused(setting, message):
    with pytest.raises(InputError, match=message):
        load_scenario("lone", [f"errors.{setting}"])
