"""docs/tutorial.md, as it is written, and the bag that it records."""

import re
import shlex
import subprocess

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from nls_ros.api import load_scenario, read_log, simulate
from nls_ros.ros.epoch import START_NS
from support import NLS, ROOT, nls, read_summary

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
COMMANDS = [
    shlex.split(line)
    for block in re.findall(r"```bash\n(.*?)```", TUTORIAL, re.S)
    for line in block.splitlines()
]


@pytest.fixture(scope="module")
def done(ros, tmp_path_factory):
    """The folder in which the tutorial's files were written and its `nls` commands run."""
    folder = tmp_path_factory.mktemp("tutorial")
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", TUTORIAL, re.S):
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("XDG_CACHE_HOME", str(folder))
        for _, *arguments in (own for own in COMMANDS if own[0] == "nls"):
            if arguments[0] == "swarm":  # It would move this process to another ROS domain.
                subprocess.run([*NLS, *arguments], check=True, timeout=600)
            else:
                assert "Warning" not in nls(*arguments)
    return folder


def test_each_step_localizes_the_swarm(done):
    together, alone, flown, replayed = (
        read_summary(done / "out" / name) for name in ("together", "alone", "ros", "replayed")
    )
    assert together["rmse"] < min(alone["rmse"], 0.3)
    assert 0.3 < together["nees"] < 2
    assert flown["rmse"] == pytest.approx(together["rmse"], rel=0.3)
    assert replayed["rmse"] == pytest.approx(together["rmse"], rel=0.02)
    assert "lab: 2 runs compared" in (done / "out/comparison.html").read_text()


def test_the_bag_has_every_sample(done):
    made, read = simulate(load_scenario(done / "lab.yaml"), 0), read_log(done / "out/log")
    assert sorted(own.distance for own in read.ranges) == sorted(r.distance for r in made.ranges)
    np.testing.assert_allclose(read.sensors["drone"]["imu"][1], made.sensors["drone"]["imu"][1])


def test_the_bag_defines_its_own_messages(done):
    with AnyReader([done / "out/ros/bag/bag.mcap"]) as reader:  # With no types to fall back on
        rows = {own.topic: (own, time_ns, data) for own, time_ns, data in reader.messages()}
        last = {t: reader.deserialize(data, own.msgtype) for t, (own, _, data) in rows.items()}
        assert START_NS <= reader.start_time < reader.end_time < START_NS + 11e9
    assert {"/clock", "/tf", "/diagnostics", "/nls/beacon"} < set(last)
    assert last["/drone/nls/belief/joint"].envelope.origin == "drone"
    assert last["/rover/nls/status"].state == "ready"
    assert {"robots", "truth", "links"} < {marker.ns for marker in last["/nls/markers"].markers}
    end = np.loadtxt(done / "out/ros/drone.tum")[-1]
    assert last["/drone/nls/pose"].pose.pose.position.x == pytest.approx(end[1], abs=1e-6)


def test_the_other_commands_are_those_that_other_tests_run():
    demo, shell, *launches = (own for own in COMMANDS if own[0] != "nls")
    planned = subprocess.run([*demo, "--dry-run"], cwd=ROOT, capture_output=True, text=True)
    assert "nls swarm formation --out" in planned.stdout
    assert shell == ["scripts/in-env", "bash"]
    for _, _, _, name, *arguments in launches:
        declared = re.findall(r'Argument\(\s*"(\w+)"', (ROOT / "launch" / name).read_text())
        assert {argument.partition(":=")[0] for argument in arguments} <= set(declared)
