"""Mapping files: what they convert, and how a bad one is refused."""

import re
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.api import InputError
from nls_ros.logs.mapping.file import MappingKeys, build_mapping, load_mapping, presets
from nls_ros.logs.mapping.mapper import Mapper
from nls_ros.swarm.document import Document
from nls_ros.swarm.schema import keys_of
from support import ROOT

RANGE = "kind: range, to_id: a, range: d"


def source(keys):
    text = f"format: 1\nsources:\n  - {{types: [acme/Data], {keys}}}"
    return build_mapping(Document.parse(text, "m.yaml"))[0]


def reading(keys, **fields):
    return Mapper(source(keys), {}).read(Message(**fields))[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (f"{RANGE}, lenght_unit: mm", "length_unit"),
        (f"{RANGE}, length_unit: feet", "length_unit"),
        ("kind: range, to_id: a", "range: this key is required"),
        (f"{RANGE}, z: height", "z: a source of kind range has no such key"),
        (f"{RANGE}, sigma: s, variance: v", "not both"),
        (f"{RANGE}, sigma: __class__", "is not a field"),
        (f"{RANGE}, from_id: '{{tag'", "a brace without its partner"),
        (f"{RANGE}, from_id: '{{tag:hex}}'", "is not uint16, hex16"),
        (f"{RANGE}, from_id: '{{topic.tag}}'", "topic has no {tag}"),
        (f"{RANGE}, from_id: {{tag}}", "from_id"),
        (f"{RANGE}, topic: 'uwb//range'", "is not a topic"),
        ("kind: exchange, to_id: a, ticks: [a, b, c]", "expected the fields of tx1"),
        ("kind: truth, position: p, world_axes: [x, z, y]", "left-handed"),
    ],
)
def test_a_bad_source_is_named_by_its_line_and_key(keys, cause):
    with pytest.raises(InputError, match=rf"^m\.yaml:3: sources\[0\].*{re.escape(cause)}"):
        source(keys)


def test_a_no_break_space_is_named_on_its_own_line():
    with pytest.raises(InputError, match=r"^m\.yaml:2: .*no-break space"):
        Document.parse("# 5\xa0m\nformat:\xa01\nsources: []", "m.yaml")


def test_a_misspelt_preset_suggests_the_right_one():
    with pytest.raises(InputError, match=r"noploop: no such preset or file.*nooploop"):
        load_mapping("noploop")


def test_units_are_converted():
    keys = "kind: imu, acceleration: a, angular_velocity: w, acceleration_unit: g, rate_unit: deg/s"
    found = reading(keys, a=[0, 0, 1], w=[180, 0, 0])
    assert found.values == pytest.approx([0, 0, 9.80665, np.pi, 0, 0])
    assert reading(f"{RANGE}, variance: v, length_unit: cm", d=250, v=25).values == (2.5, 0.05)
    assert reading("kind: height, z: h, length_unit: mm", h=1500).values == (1.5,)


def test_a_time_in_a_field_keeps_every_digit():
    found = reading(f"{RANGE}, time: t, time_unit: ns", d=1.0, t=1_700_000_000_123_456_789)
    assert found.stamp_ns == 1_700_000_000_123_456_789


def test_a_tracker_with_y_up_gives_a_yaw_about_z():
    axes = "w_first: true, world_axes: [x, -z, y], body_axes: [x, -z, y]"
    about_y = [np.cos(0.25), 0, np.sin(0.25), 0]
    found = reading(f"kind: truth, position: p, orientation: q, {axes}", p=[1, 2, 3], q=about_y)
    assert found.values[:3] == (1, -3, 2)
    assert Rotation.from_quat(found.values[3:]).as_rotvec() == pytest.approx([0, 0, 0.5])


def test_the_manual_has_every_key_and_preset_and_its_example_is_valid():
    page = (ROOT / "docs/reference/mappings.md").read_text()
    both = page + (ROOT / "docs/wire.md").read_text()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", both))))
    assert {*keys_of(MappingKeys), *presets()} - words == set()
    (example,) = re.findall(r"```yaml\n(.*?)```", page, re.S)
    assert build_mapping(Document.parse(example, "bags.md"))
