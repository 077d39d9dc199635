import pytest

from nls_ros.api import InputError, load_swarm
from nls_ros.swarm.file import dump_swarm
from support import ROOT

GOOD = """format: 1
ranging:
  sigma: 0.1
anchors:
  - {id: a0, position: [0, 0, 2.5]}
robots:
  - name: uav0
    radios: [{id: r0}]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "swarm.yaml").write_text(text, encoding=encoding)
        return load_swarm(tmp_path / "swarm.yaml", overrides)

    return load


@pytest.mark.parametrize("value", ["true", "false"])
def test_a_file_that_expects_walls_still_opens(load, value):
    old = load(f"{GOOD}agent: {{expect_walls: {value}, max_peers: 5}}\n")
    assert old == load(f"{GOOD}agent: {{max_peers: 5}}\n")
    assert load(f"{GOOD}agent:\n  expect_walls: {value}\n") == load(GOOD)
    assert "expect_walls" not in dump_swarm(old)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma:", "sigam:", r"yaml:3: ranging.sigam: unknown key; did you mean 'sigma'"),
        ("0.1", "-1", r"yaml:3: ranging.sigma: .*greater than or equal"),
        ("0.1", "nan", r"yaml:3: ranging.sigma: "),
        ("0.1", "0,1", r"yaml:3: ranging.sigma: .*not '0,1'"),
        ("0.1", "[1]", r"yaml:3: ranging.sigma: expected a single value"),
        ("0.1", "0.1\n  sigma: 0.2", r"yaml:4: ranging.sigma: this key is given twice"),
        ("0, 2.5", "2.5", r"yaml:5: anchors\[0\].position: expected 3 finite numbers"),
        ("2.5", "inf", r"yaml:5: anchors\[0\].position: expected 3 finite numbers"),
        ("id: a0", "id: \u201ca0\u201d", r"yaml:5: anchors\[0\].id: .* has curly quotes"),
        ("id: a0, ", "", r"yaml:5: anchors\[0\].id: this key is required"),
        ("id: r0", "id: a0", r"yaml:8: robots\[0\].radios\[0\].id: two radios have the id 'a0'"),
        ("[{id: r0}]", "[]", r"yaml:8: robots\[0\].radios: expected 1 to 8"),
        ("[{id: r0}]", "r0", r"yaml:8: robots\[0\].radios: expected a list"),
        ("    radios: [{id: r0}]\n", "", r"yaml:7: robots\[0\].radios: this key is required"),
        ("uav0", "uav0\n    parameters: [[a, b]]", r"yaml:8: .*parameters: expected names with"),
        ("uav0", "uav0\n    parameters: {a: [[1]]}", r"parameters.a\[0\]: expected a single value"),
        ("uav0", "uav0\n    drift: {parameters: {a: nan}}", r"parameters.a: expected a finite"),
        ("uav0", "uav0\n    imu: fast", r"yaml:8: robots\[0\].imu: expected keys such as"),
        ("uav0", "../uav0", r"yaml:7: robots\[0\].name: '../uav0' is not a ROS name"),
        ("uav0", "uav0\n    motion: imus", r"yaml:8: robots\[0\].motion: .*did you mean 'imu'"),
        ("r0}]", "r0}]\n  - {name: uav0, radios: [{id: r1}]}", r"yaml:9: .*two robots are named"),
        ("format: 1", "format: 2\nnovelty: 1", r"yaml:1: format: this version reads format 1"),
        ("format: 1", "", r"format: this key is required"),
        ("format: 1", "format: 1\ndimensions: 4", r"yaml:2: dimensions: '4' is not allowed"),
        ("format: 1", "format: 1\ntime_masters: [a1]", r"yaml:2: time_masters\[0\]: no radio"),
        ("  sigma", "\tsigma", r"yaml:3: not valid YAML"),
        ("0.1", "&loop [*loop]", r"nested more than"),
        (GOOD, "", r"expected keys, beginning with 'format: 1'"),
        (GOOD, "format: 1", r"robots: a swarm needs at least one robot"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(GOOD.replace(old, new))


@pytest.mark.parametrize("word", ["7", "007", "1E15", "7.0", "on", "0x1F", "12:30"])
def test_an_id_is_text_even_when_written_back(load, word):
    swarm = load(GOOD.replace("a0", word))
    assert swarm.anchors[0].id == load(dump_swarm(swarm)).anchors[0].id == word


def test_a_keyword_in_another_letter_case(load):
    assert load(GOOD + "    motion: IMU\n").robots[0].motion == "imu"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings(load, encoding):
    assert load("# m/s²\r\n" + GOOD.replace("\n", "\r\n"), encoding=encoding) == load(GOOD)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("{radios: [a0]}", "expected the ids of two radios"),
        ("{radios: [a0, a0]}", "expected the ids of two radios"),
        ("{radios: [a0, r9]}", "no radio has the id 'r9'"),
        ("{radios: [a0, r0]}, {radios: [r0, a0]}", "this pair is listed twice"),
    ],
)
def test_a_bad_pair_bias_is_named(load, pairs, message):
    with pytest.raises(InputError, match=rf"yaml:\d+: pair_biases\[\d\].radios: {message}"):
        load(f"{GOOD}pair_biases: [{pairs}]\n")


def test_robots_can_share_settings_through_a_merge(load):
    shared = "  - &uav {name: b, radios: [{id: r1}], imu: {accel_noise: 1e-3}}\n"
    swarm = load(GOOD + shared + "  - {<<: *uav, name: c, radios: [{id: r2}]}\n")
    assert [robot.motion for robot in swarm.robots] == ["constant_velocity", "imu", "imu"]
    assert swarm.robots[2].imu.accel_noise == 0.001


def test_overrides_by_full_and_short_key():
    changes = [
        "fusion=conservative",
        "spbp.passes=2",
        "typical_speed=2",
        "robots.rover.typical_speed=1",
    ]
    swarm = load_swarm(ROOT / "config/swarm.yaml", [*changes, "anchors.a1.position=[1, 2, 3]"])
    assert (swarm.spbp.fusion, swarm.spbp.passes) == ("conservative", 2)
    assert [robot.typical_speed for robot in swarm.robots] == [2, 2, 1]
    assert swarm.anchors[1].position == (1, 2, 3)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("pases=2", "did you mean 'passes'"),
        ("passes=0", "--set passes=0: spbp.passes"),
        ("passes", "expected KEY=VALUE"),
        ("robots.uav9.motion=imu", "no 'uav9' in robots"),
        ("ranging.sigma.x=1", "'sigma' has no key 'x'"),
    ],
)
def test_a_bad_override_is_named(load, override, message):
    with pytest.raises(InputError, match=message):
        load(GOOD, override)
