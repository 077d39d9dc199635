"""The stated limits: real use is within them, and past them the refusal names them."""

import re

import pytest

from nls_ros.api import InputError, load_swarm
from nls_ros.swarm import limits
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from support import ROOT, make_swarm, refusal

ROBOT = """\
  - name: uav{0}
    radios: [{{id: front{0}, offset: [0.15, 0, 0]}}, {{id: back{0}, offset: [-0.15, 0, 0]}}]
    initial: {{position: [{0}.123456789, 2.123456789, 1.5], position_sigma: 0.5, yaw: 0.123456789}}
    imu: {{accel_noise: 0.05, gyro_noise: 0.003, accel_bias_sigma: 0.2, gyro_bias_sigma: 0.003}}
"""


def test_a_swarm_of_5120_robots_and_300_anchors_is_within_them(tmp_path):
    anchors = "".join(f"  - {{id: a{i}, position: [{i}, 0, 2.5]}}\n" for i in range(300))
    robots = "".join(map(ROBOT.format, range(5120)))
    (tmp_path / "swarm.yaml").write_text(f"format: 1\nanchors:\n{anchors}robots:\n{robots}")
    swarm = load_swarm(tmp_path / "swarm.yaml", ["typical_speed=2"])
    assert (len(swarm.robots), len(swarm.anchors), swarm.robots[-1].typical_speed) == (5120, 300, 2)


def doubling(levels, width):
    lines = (f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * width)}]" for i in range(levels))
    return "k0: &k0 [x]\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "#" * (limits.MAX_YAML_BYTES + 1), "larger than the limit of 8,000,000 bytes"),
        (lambda: "[" * 17 + "]" * 17, ":1: nested more than 16 deep"),
        (lambda: "[" * 1_000_000, " nest"),  # The parser may have a limit of its own.
        (lambda: doubling(20, 1), ":16: nested more than 16 deep"),
        (lambda: doubling(10, 10), ":7: holds more than 1,000,000"),
        (lambda: "a: &a {<<: *a}", "nested more than 16 deep"),
    ],
)
def test_too_much_yaml(tmp_path, make, cause):
    (tmp_path / "swarm.yaml").write_text(make())
    assert cause in refusal("replay", tmp_path, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"robots": [{}] * 16_385}, "robots: 16,385 are over the limit of 16,384"),
        ({"robots": [{"radios": [{}] * 8}] * 8000, "anchors": [{}] * 1001}, "65,001 anchors and"),
        ({"anchors": [{"id": "x" * 65}], "robots": [{"name": "a", "radios": [{"id": "r"}]}]}, "64"),
    ],
)
def test_too_many_robots_or_radios(keys, cause):
    with pytest.raises(InputError, match=cause):
        build_swarm(Document("swarm", {"format": 1} | keys))


@pytest.mark.parametrize(
    "name",
    ["../up", "/tmp/root", "a/b", "a\\b", ".", "..", "C:up", "a\n", "", "~", "a" * 65, "Clocks"],
)
def test_a_name_that_would_lead_elsewhere_is_refused(name):
    with pytest.raises(InputError, match=r"(?s)robots\[0\].name: .*(not a ROS name|reserved)"):
        make_swarm({"name": name})


def test_names_that_some_file_systems_would_merge_are_refused():
    with pytest.raises(InputError, match="two robots are named 'uav', but for the letters' case"):
        make_swarm({"name": "uav"}, {"name": "UAV"})


def test_the_manual_states_each_limit():
    page = (ROOT / "docs/reference/files.md").read_text()
    stated = re.findall(r"[\d,]*\d", page.partition("## Size limits")[2])
    values = {f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")}
    assert values - set(stated) == set()
