"""Import the MILUV data set (Shalaby et al., arXiv 2504.14376).

There are two layouts: an experiment, with a folder for each robot; and the development kit's single
range_data.csv. Both range files also hold motion-capture columns. Those go into the truth and into
each robot's `initial`, as a user would measure where a robot stands, and nowhere else.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nls_ros.logs.columns import read_times
from nls_ros.logs.log import Log, Series
from nls_ros.logs.stamps import TWO_WAY
from nls_ros.logs.table import Table, read_table
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import quaternion_at, yaw_of
from nls_ros.radio.ticks import TICKS_PER_SECOND
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.stamps import Exchange, Overheard, Stamped

_RANGE_COLUMNS = ("timestamp", "from_id", "to_id", "range")
_STAMPS = [f"{name}_raw" for name in TWO_WAY]
# A passive row has the listener's stamps, and those of the exchange with the suffix _n.
_PASSIVE_IDS = ("my_id", "from_id", "to_id")
_PASSIVE_STAMPS = [f"{name}_n" for name in _STAMPS] + _STAMPS[1::2]
_COUNTER_BITS = 32
_IMU = [f"{name}.{axis}" for name in ("linear_acceleration", "angular_velocity") for axis in "xyz"]
_FIELD = [f"magnetic_field.{axis}" for axis in "xyz"]
_POSE = [f"pose.position.{axis}" for axis in "xyz"] + [f"pose.orientation.{a}" for a in "xyzw"]
_SHORTEST_HEIGHT = 0.3  # m; the rangefinder reads just under this for anything nearer
_RANGING = {"protocol": "ds_twr_responder", "counter_bits": _COUNTER_BITS}


def import_miluv(
    folder: Path, config: Path | None = None, constellation: str | None = None, initial: bool = True
) -> Log:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    robots = sorted(path.parent.name for path in folder.glob("*/uwb_range.csv"))
    if not robots and not (folder / "range_data.csv").exists():
        raise InputError(f"{folder}: not MILUV data: no ROBOT/uwb_range.csv and no range_data.csv")
    config = config or _find_config(folder)
    tags = _read_yaml(config / "uwb" / "tags.yaml")
    if robots:
        paths = [folder / name / "uwb_range.csv" for name in robots]
        tables = [read_table(path, _RANGE_COLUMNS, _STAMPS) for path in paths]
        sensors = {name: _sensors(folder / name, config) for name in robots}
        mocaps = {name: folder / name / "mocap.csv" for name in robots}
        truth = {name: _series(path, _POSE) for name, path in mocaps.items() if path.exists()}
    else:
        poses = {name: (f"r_iw_a_{name}", f"q_ai_{name}") for name in tags.data}
        columns = [column for pair in poses.values() for column in pair]
        tables = [read_table(folder / "range_data.csv", _RANGE_COLUMNS, columns + _STAMPS)]
        robots = [name for name, pair in poses.items() if set(pair) <= set(tables[0].columns)]
        sensors = {name: {} for name in robots}
        truth = {name: _truth_in(tables[0], *poses[name]) for name in robots}

    anchors = _read_yaml(config / "uwb" / "anchors.yaml")
    constellation = constellation or _find_constellation(folder, config)
    places = _vectors(anchors, constellation)
    entries = []
    for name in robots:
        radios = [{"id": k, "offset": v} for k, v in _vectors(tags, name).items()]
        start = {"initial": _initial(truth[name])} if initial and name in truth else {}
        motion = "imu" if "imu" in sensors[name] else "constant_velocity"
        entries.append({"name": name, "motion": motion, "radios": radios, **start})
    data = {
        "format": 1,
        "ranging": _RANGING,
        "time_masters": list(places),
        "anchors": [{"id": k, "position": v} for k, v in places.items()],
        "robots": entries,
    }
    swarm = build_swarm(Document(str(config), data))
    stamps: list[Stamped] = [*_exchanges(tables), *_overheard(folder)]
    stamps.sort(key=lambda sample: sample.time_ns)
    return Log(swarm, _ranges(tables), sensors, truth, stamps=stamps).from_first_sample()


def _find_config(folder: Path) -> Path:
    for parent in (folder.resolve(), *folder.resolve().parents[:3]):
        if (parent / "config" / "uwb" / "anchors.yaml").exists():
            return parent / "config"
    raise InputError(f"{folder}: no config/ of the development kit nearby; name it with --config")


def _find_constellation(folder: Path, config: Path) -> str:
    """The anchor layout that the kit lists for this experiment. The kit's own example uses 0."""
    listed = {folder.resolve().name: "0"} if (folder / "range_data.csv").exists() else {}
    if (config / "experiments.csv").exists():
        table = read_table(config / "experiments.csv", ("experiment", "anchor_constellation"))
        listed |= zip(table.text("experiment"), table.text("anchor_constellation"), strict=True)
    if folder.resolve().name not in listed:
        cause = f"not listed in {config / 'experiments.csv'}"
        raise InputError(f"{folder}: {cause}; name its anchor layout with --constellation")
    return listed[folder.resolve().name]


def _read_yaml(path: Path) -> Document:
    document = Document.read(path)
    if not isinstance(document.data, dict):
        raise document.error((), "expected a mapping")
    return document


def _vectors(document: Document, key: str) -> dict[str, Any]:
    """A section of the kit's files, which hold vectors as text. The swarm's schema checks them."""
    section = document.data.get(key)
    if not isinstance(section, dict):
        raise document.error((), f"no '{key}'; {suggest(key, document.data)}")
    return {name: _split(v) if isinstance(v, str) else v for name, v in section.items()}


def _split(vector: str) -> list[str]:
    return re.findall(r"[^\s,\[\]]+", vector)


def _series(path: Path, columns: list[str]) -> Series:
    table = read_table(path, ("timestamp", *columns))
    if not len(table):
        raise InputError(f"{path}: there are no rows")
    times_ns, first = np.unique(read_times(table, "timestamp"), return_index=True)
    return Series(times_ns, table.numbers(*columns, blank=np.nan)[first])


def _sensors(folder: Path, config: Path) -> dict[str, Series]:
    sensors = {}
    if (folder / "imu_px4.csv").exists():
        sensors["imu"] = _series(folder / "imu_px4.csv", _IMU)
        if (folder / "mag.csv").exists():
            sensors["heading"] = _headings(_series(folder / "mag.csv", _FIELD))
    if (folder / "height.csv").exists():
        biases = _read_yaml(config / "height" / "bias.yaml")
        try:
            bias = float(biases.data[folder.name])
        except (KeyError, TypeError, ValueError):
            raise biases.error((folder.name,), "expected a number") from None
        times_ns, heights = _series(folder / "height.csv", ["range"])
        if (measured := heights[:, 0] > _SHORTEST_HEIGHT).any():
            sensors["height"] = Series(times_ns[measured], heights[measured] - bias)
    return sensors


def _headings(fields: Series) -> Series:
    """From magnetic east, with the body taken to be level. The flights tilt by a few degrees."""
    x, y, _ = fields.values.T
    return Series(fields.times_ns, np.arctan2(x, y)[:, None])


def _truth_in(table: Table, position: str, quaternion: str) -> Series:
    poses: Floats = np.empty((len(table), 7))
    for row, cells in enumerate(zip(table.text(position), table.text(quaternion), strict=True)):
        try:
            poses[row] = [float(part) for cell in cells for part in _split(cell)]
        except ValueError:
            raise table.error(row, f"'{position}' and '{quaternion}' are not a pose") from None
    times_ns, first = np.unique(read_times(table, "timestamp"), return_index=True)
    return Series(times_ns, poses[first])


def _ranges(tables: list[Table]) -> list[Range]:
    """In order of time, and once each, though a range between robots is in both their files."""
    ranges = {}
    for table in tables:
        ids = _ids(table, "from_id", "to_id")
        times_ns = read_times(table, "timestamp").tolist()
        distances = table.numbers("range", blank=np.nan)[:, 0].tolist()
        for time_ns, (from_id, to_id), distance in zip(times_ns, ids, distances, strict=True):
            ranges[time_ns, from_id, to_id] = Range(time_ns, from_id, to_id, distance)
    return [ranges[key] for key in sorted(ranges)]


def _exchanges(tables: list[Table]) -> list[Exchange]:
    """Each has the time and the ids of its range, by which an agent takes only one of the two."""
    rows = _stamped_rows(tables, "timestamp", ("from_id", "to_id"), _STAMPS)
    return [Exchange(*key, *ticks) for key, ticks in rows]


def _overheard(folder: Path) -> list[Overheard]:
    """At the exchange's own time, as a listener's host is told up to a few tenths later."""
    columns = ("timestamp_n", *_PASSIVE_IDS, *_PASSIVE_STAMPS)
    tables = [read_table(path, columns) for path in sorted(folder.glob("*/uwb_passive.csv"))]
    rows = _stamped_rows(tables, "timestamp_n", _PASSIVE_IDS, _PASSIVE_STAMPS)
    count = len(_STAMPS)
    return [
        Overheard(time_ns, listener, from_id, to_id, ticks[:count], ticks[count:])
        for (time_ns, listener, from_id, to_id), ticks in rows
    ]


def _stamped_rows(
    tables: list[Table], time: str, ids: Sequence[str], stamps: Sequence[str]
) -> list[tuple[Any, tuple[int, ...]]]:
    """The ticks of the rows that have them all, once for each time and ids, and in that order."""
    found = {}
    for table in tables:
        values = table.numbers(time, *stamps, blank=np.nan)
        whole = np.isfinite(values).all(axis=1)
        table = table.only(np.flatnonzero(whole).tolist())
        # The kit turned ticks into ns, and unwrapped them wrongly, though by whole wraps.
        ticks = np.round(values[whole, 1:] * (TICKS_PER_SECOND / SECOND)) % 2**_COUNTER_BITS
        keys = zip(read_times(table, time).tolist(), _ids(table, *ids), strict=True)
        for (time_ns, radios), own in zip(keys, ticks.astype(np.int64).tolist(), strict=True):
            found[(time_ns, *radios)] = tuple(own)
    return sorted(found.items())


def _ids(table: Table, *columns: str) -> list[list[str]]:
    return table.numbers(*columns, finite=True).astype(int).astype(str).tolist()


def _initial(truth: Series) -> dict[str, Any]:
    """The first pose, as coarsely as a tape and an eye would give it."""
    pose = truth.values[np.isfinite(truth.values).all(axis=1).argmax()]
    return {
        "position": pose[:3].round(2).tolist(),
        "position_sigma": 0.1,
        "yaw": round(yaw_of(quaternion_at(pose, 3)), 2),
        "yaw_sigma": 0.1,
    }
