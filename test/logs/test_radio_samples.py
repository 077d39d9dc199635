"""Radio samples in log folders and in bags."""

import math
from dataclasses import replace

import pytest

from bagging import stamped, write_bag
from nls_ros.api import Bearing, InputError, Tdoa, load_scenario, read_log, simulate
from nls_ros.logs import long
from nls_ros.logs.bags.importer import import_bag
from nls_ros.logs.cut import cut_log
from nls_ros.logs.folder import write_log
from nls_ros.logs.mapping.file import load_mapping
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.radio_samples import RADIO_KINDS
from nls_ros.swarm.samples import SECOND
from support import ROOT, make_swarm

RATES = ["rates.bearings=50", "rates.tdoa=50"]
SAMPLES = [Bearing(0, "r0", "a1", -0.5, 0.25, 0.125), Tdoa(0, "r0", "a0", "a1", -1.5, 0.25)]


def folder_with(folder, name, text):
    (folder / "swarm.yaml").write_text(dump_swarm(make_swarm({})))
    (folder / name).write_text(text)
    return folder


def test_they_survive_being_written_cut_and_read_in_pieces(tmp_path, monkeypatch):
    log = simulate(load_scenario("lone", ["duration=4", *RATES]))
    assert {type(own) for own in log.radio_samples} == {type(own) for own in SAMPLES}
    write_log(log, tmp_path)
    assert read_log(tmp_path).radio_samples == log.radio_samples
    monkeypatch.setattr(long, "PIECE_BYTES", 20_000)
    pieces = long.read_long_log(tmp_path).radio_samples
    assert not isinstance(pieces, list)
    assert list(pieces) == log.radio_samples
    early = [own for own in log.radio_samples if own.time_ns <= SECOND]
    assert cut_log(log, end_s=1).radio_samples == early


def test_a_bearing_may_lack_its_elevation_and_an_anchors_is_warned_of(tmp_path):
    text = "t,from,to,azimuth,elevation\n2,r0,a0,0.5,\n1,r0,a1,1,0.2\n3,a0,r0,1,0\n"
    log = read_log(folder_with(tmp_path, "bearings.csv", text))
    assert log.radio_samples[:2] == [
        Bearing(0, "r0", "a1", 1, 0.2),
        Bearing(SECOND, "r0", "a0", 0.5),
    ]
    assert "bearings.csv:4: 'from' is the anchor 'a0'" in log.warnings[0]


def test_a_missing_azimuth_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"bearings.csv:2: column 'azimuth' is empty"):
        read_log(folder_with(tmp_path, "bearings.csv", "t,from,to,azimuth,sigma\n1,r0,a0,,1\n"))


def test_the_standard_preset_reads_their_messages(tmp_path):
    rows, definitions = [], {}
    for kind, sample in zip(RADIO_KINDS.values(), SAMPLES, strict=True):
        name, fields = kind.sample_type.__name__, zip(kind.fields, kind.row(sample), strict=True)
        definitions[f"nls_ros/{name}"] = (ROOT / "msg" / f"{name}.msg").read_text()
        rows.append((0, f"/robot0/{kind.topic}", f"nls_ros/{name}", stamped(0, **dict(fields))))
    log = import_bag(write_bag(tmp_path, rows, definitions), make_swarm({})).log
    assert set(log.radio_samples) == set(SAMPLES)


def test_a_mapping_turns_a_bearing_into_our_axes_and_drops_repeats(tmp_path):
    (tmp_path / "aoa.yaml").write_text(
        "format: 1\nsources:\n- {kind: bearing, types: [acme/Angles], to_id: 'a{peer}', azimuth: a,"
        " elevation: e, angle_unit: deg, body_axes: [x, -y, -z], drop_repeats: true}"
    )
    rows = [(t, "/aoa", "acme/Angles", {"peer": 2, "a": 90.0, "e": 30.0}) for t in (0, 1)]
    bag = write_bag(tmp_path, rows, {"acme/Angles": "int32 peer\nfloat32 a\nfloat32 e"})
    log = import_bag(bag, make_swarm({}), [load_mapping(tmp_path / "aoa.yaml")]).log
    (found,) = log.radio_samples
    assert replace(found, azimuth=0, elevation=0) == Bearing(0, "r0", "a2", 0)
    assert (found.azimuth, found.elevation) == pytest.approx((-math.pi / 2, -math.pi / 6))
