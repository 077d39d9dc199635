"""Mountings and delays, from the swarm file, a node's parameters and TF."""

from dataclasses import replace
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bagging import stamped, write_bag, xyz
from nls_ros.api import Height, load_scenario, read_log, replay, simulate, summarize
from nls_ros.logs.bags.importer import import_bag
from nls_ros.logs.folder import write_log
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.mountings import Frames, delay_of, from_rpy, with_parameters
from support import Bench, make_swarm

FLIGHT = ["count=1", "duration=12", "rest=1", "speed=2", "headings=true", "errors.size=0"]
POSE = "{position: [0.3, -0.2, 0.4], rpy: [3.0, 0.3, 1.0]}"
# By section: the settings that make it the sensor that counts, and its mounting
CASES = {
    "imu": (["rates.heading=0"], POSE),
    "height": (["rates.height=20"], "{position: [0.3, 0, -0.4]}"),
    "heading": ([], POSE),
    "fix": (["rates.fix=10", "fix_sigma=0.02"], POSE),
    "bearing": (["rates.bearings=20"], "{rpy: [0.2, 0.3, 1.0]}"),
}


def transform(parent, child, position=(0, 0, 0), rpy=(0, 0, 0)):
    pose = {
        "translation": xyz(*position),
        "rotation": xyz(*Rotation.from_euler("xyz", rpy).as_quat()),
    }
    return {"header": {"frame_id": parent}, "child_frame_id": child, "transform": pose}


def as_message(fields):
    return Message(**{k: as_message(v) if isinstance(v, dict) else v for k, v in fields.items()})


def flown(log):
    run = replay(log)
    return run.tracks["uav0"], summarize(run, log)


@pytest.mark.parametrize("section", CASES)
def test_a_mounted_and_late_sensor_serves_as_one_at_the_origin(section):
    settings, mounting = CASES[section]
    keys = [f"swarm.{section}.mounting={mounting}", f"swarm.{section}.delay=0.3"]
    plain = simulate(load_scenario("compass", FLIGHT + settings))
    mounted = simulate(load_scenario("compass", FLIGHT + settings + keys))
    (_, usual), (track, told) = flown(plain), flown(mounted)
    assert told["rmse"] < 1.3 * usual["rmse"] + 0.02
    assert told["nees"] < 1.5 * usual["nees"]
    assert track.sources[section].rejected <= 0.2 * track.sources[section].received
    track, untold = flown(replace(mounted, swarm=plain.swarm))
    is_refused = track.sources[section].rejected > 0.5 * track.sources[section].received
    assert is_refused or untold.get("rmse", np.inf) > 1.5 * told["rmse"]


def test_a_barometer_on_a_mast_gives_the_bodys_pressure():
    from nls_ros.agent.corrections import Corrections
    from nls_ros.api import Pressure
    from nls_ros.swarm.roster import Roster

    swarm = make_swarm({"barometer": {"mounting": {"position": [0, 0, 1]}, "delay": 0.2}})
    stated = Corrections(Roster(swarm), swarm.robots[0], lambda: None)
    found = stated.of_body(stated.on_time("pressure", Pressure(10**9, 101_325.0)))
    assert (found.time_ns, found.pressure) == (8 * 10**8, pytest.approx(101_337.0, abs=0.1))


def test_a_rangefinder_that_looks_ahead_is_corrected_for_that():
    keys = {"slant": True, "floor_z": 0.2, "mounting": {"rpy": [0, -0.5, 0]}, "sigma": 0.01}
    bench = Bench(make_swarm({"height": keys}))
    bench.run(3, (3, 4, 2.2), lambda now_ns: [Height(now_ns, 2.0 / np.cos(0.5))])
    assert bench.agent.estimate().position[2] == pytest.approx(2.2, abs=0.04)


def test_a_nodes_parameters_add_to_the_swarm_files_keys():
    swarm = make_swarm({"range_delay": 0.1, "heading": {"delay": 0.2}})
    given = {"range_latency": 0.3, "heading_latency": 0.05, "imu_rpy": [1, 2, 3]}
    (robot,) = with_parameters(swarm, swarm.robots[0], given, slant=False).robots
    delays = [delay_of(robot, name) for name in ("range", "tdoa", "bearing", "heading", "fix")]
    assert delays == pytest.approx([0.4, 0.4, 0.1, 0.25, 0])
    assert (robot.motion, robot.imu.mounting.rpy) == ("constant_velocity", (1, 2, 3))


@pytest.mark.parametrize("rpy", [(0.3, -0.4, 2.0), (0.5, np.pi / 2, 1.0), (np.pi, 0, 0)])
def test_a_chain_of_transforms_gives_the_mounting(rpy):
    frames = Frames()
    chain = [
        transform("footprint", "base_link", (0, 0, 1), (0, 0, np.pi / 2)),
        transform("footprint", "/plate", (0, 1, 1.5), (0, 0, np.pi / 2)),
        transform("plate", "imu", (0, 0.25, 0), rpy),
        transform("loop", "pool"),
        transform("pool", "loop"),
        transform("plate", "nowhere", (np.nan, 0, 0)),
    ]
    assert frames.add(map(as_message, chain)) == 1
    frames.named = {("robot0", "imu"): "imu", ("robot0", "heading"): "imu"}
    stated = {"heading": {"mounting": {"rpy": [0, 0, 1]}}, "fix": {"mounting": {"frame": "loop"}}}
    (robot,) = frames.applied(make_swarm(stated)).robots
    assert robot.imu.mounting.position == (1, 0.25, 0.5)
    turn = Rotation.from_euler("xyz", rpy).as_matrix()
    np.testing.assert_allclose(from_rpy(robot.imu.mounting.rpy), turn, atol=1e-5)
    assert robot.heading.mounting.rpy == (0, 0, 1)
    assert list(frames.missing(robot)) == ["loop"]


def test_a_bags_transforms_and_the_robots_parameters_go_into_the_log(tmp_path):
    def of(frame, **fields):
        message = stamped(1.0, **fields)
        message["header"]["frame_id"] = frame
        return message

    body = "robot0/base_link"
    static = [
        transform(body, "imu", (0.1, 0, 0), (0, 0, 1)),
        transform(body, "lidar", (0, 0, -0.2), (0, np.pi / 2 - 0.1, 0)),
        transform(body, "tag", (0, 0.3, 0)),
    ]
    rows = [
        (0.0, "/tf_static", "tf2_msgs/TFMessage", {"transforms": static}),
        (1.0, "/robot0/imu", "sensor_msgs/Imu", of("imu", linear_acceleration=xyz(0, 0, 9.8))),
        (1.0, "/robot0/heading", "sensor_msgs/Imu", of("imu", orientation=xyz(0, 0, 0.6, 0.8))),
        (1.0, "/robot0/height", "sensor_msgs/Range", of("lidar", range=1.5)),
    ]
    robot = {"motion": "imu", "radios": [{"id": "r0", "frame": "tag"}]}
    robot |= {
        "fix": {"mounting": {"frame": "gps"}},
        "parameters": {"imu_latency": 0.02, "rate": 60},
    }
    imported = import_bag(write_bag(tmp_path, rows), make_swarm(robot)).log
    assert "/tf_static: nothing ties 'gps' to robot0's body" in imported.warnings
    (tmp_path / "log").mkdir()
    write_log(imported, tmp_path / "log")
    log = read_log(tmp_path / "log")
    (robot,), sensors = log.swarm.robots, log.sensors["robot0"]
    assert sensors["imu"].values[0, 2] == 9.8
    assert sensors["heading"].values[0] == pytest.approx([2 * np.arctan2(0.6, 0.8)])
    assert robot.imu.mounting.rpy == robot.heading.mounting.rpy == (0, 0, 1)
    assert (robot.height.slant, robot.height.mounting.rpy) == (True, (0, -0.1, 0))
    assert (robot.radios[0].offset, robot.imu.delay) == ((0, 0.3, 0), 0.02)
    assert robot.parameters == {"rate": "60"}
    assert any("a log has no TF, so state the pose of 'gps'" in own for own in log.warnings)


def test_an_agent_starts_again_only_for_a_mounting_that_its_estimate_rests_on():
    bench = Bench(swarm := make_swarm({"motion": "imu"}, {}))
    bench.run(2, (3, 4, 1))
    for key, resets in (
        ("height.mounting.position=[0, 0, 1]", 0),
        ("robots.robot1.radios.r1.offset=[1, 0, 0]", 0),
        ("robots.robot0.radios.r0.offset=[0, 0, 0.5]", 1),
    ):
        bench.agent.remount(swarm := with_overrides(swarm, [key]))
        assert bench.agent.resets == resets
    assert bench.run(2, (3, 4, 1)) == pytest.approx(0.5, abs=0.15)  # The radio is there.


def test_a_cameras_place_is_its_radios():
    with pytest.raises(InputError, match="give the place as that one's offset"):
        make_swarm({"bearing": {"mounting": {"position": [1, 0, 0]}}})
