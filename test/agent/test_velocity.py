"""Rest, and typical_speed."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.api import Fix
from nls_ros.swarm.samples import SECOND
from support import Bench, make_swarm

pytestmark = pytest.mark.usefixtures("estimator")

HERE = (2, 3, 1)


def inertial(**keys):
    return Bench(
        make_swarm({"motion": "imu", "initial": {"position": list(HERE), "yaw": 0}} | keys)
    )


def test_at_rest_a_tilted_robot_levels_itself_and_does_not_drift():
    tilt, bench = Rotation.from_euler("xy", [0.2, -0.1]), inertial()
    assert bench.run(30, HERE, ranges=False, force=tilt.inv().apply([0, 0, 9.9])) < 0.05
    assert (Rotation.from_quat(bench.agent.estimate().orientation) * tilt.inv()).magnitude() < 0.01
    drifting = inertial(imu={"detect_rest": False})
    assert drifting.run(30, HERE, ranges=False, force=(0, 0, 9.9)) > 10


@pytest.mark.parametrize("detect_rest", [True, False])
def test_standing_still_reveals_no_heading(detect_rest):
    bench = inertial(initial={"position": list(HERE)}, imu={"detect_rest": detect_rest})
    bench.run(60, HERE, imu_noise=0.2)
    assert bench.sigmas()[8] > 0.8


@pytest.mark.parametrize("speed", [0.15, 1.0])
@pytest.mark.parametrize("by_fixes", [False, True])
def test_smooth_flight_is_not_taken_for_rest(speed, by_fixes):
    def path(seconds):
        return (2 + speed * seconds, 3, 1)

    def fixes(now_ns):
        return [Fix(now_ns, path(now_ns / SECOND), 0.01 * np.eye(3))] * by_fixes

    bench = inertial()
    bench.run(5, path, extra=fixes, ranges=not by_fixes)
    for _ in range(5):
        assert bench.run(1, path, extra=fixes, ranges=not by_fixes) < 0.2
        assert bench.agent.estimate().velocity[0] == pytest.approx(speed, abs=0.1)


def test_rest_returns_when_the_motors_stop():
    bench = inertial(imu={"accel_noise": 0.1})
    bench.run(5, HERE, imu_noise=1.0)
    assert bench.sigmas()[3] > 0.05
    assert bench.run(20, HERE, ranges=False) < 0.5
    assert bench.sigmas()[3] < 0.03


@pytest.mark.parametrize("motion", ["imu", "constant_velocity"])
def test_typical_speed_bounds_the_velocity_of_an_unaided_robot(motion):
    bounded, free = (inertial(motion=motion, typical_speed=speed) for speed in (0.5, None))
    for bench in (bounded, free):
        bench.run(30, HERE, ranges=False, imu_noise=0.5)
    assert bounded.sigmas()[3] < 0.6 < 2 < free.sigmas()[3]
