"""Read and write log folders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nls_ros.logs.columns import LogReader, read_times
from nls_ros.logs.log import COLUMNS, Log, Series, format_time
from nls_ros.logs.radio_samples import read_radio_samples, write_radio_samples
from nls_ros.logs.stamps import read_stamps, read_true_clocks, write_stamps, write_true_clocks
from nls_ros.logs.table import Table, write_table
from nls_ros.maths.arrays import Integers
from nls_ros.swarm.config import MOTION_SENSORS
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import dump_swarm, load_swarm
from nls_ros.swarm.mountings import unposed_frames
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

LONGEST_SILENCE_NS = 3600 * SECOND
_RANGES = ("t", "from", "to", "range", "sigma")  # The last is optional.


def read_log(
    folder: str | Path,
    overrides: Sequence[str] = (),
    *,
    _robots: bool = True,
    _swarm: Path | None = None,
) -> Log:
    """Read a log folder. Each override is KEY=VALUE for its swarm file, as for `--set`."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such log folder")
    roster = Roster(load_swarm(_swarm or folder / "swarm.yaml", overrides, _robots=_robots))
    stamped: list[tuple[Table, Integers]] = []
    reader = LogReader(folder, roster)
    _check_unread_files(reader)
    ranges = _read_ranges(reader, stamped)
    stamps = read_stamps(reader, stamped, for_robots=_robots)
    radio_samples = read_radio_samples(reader, stamped)
    true_clocks = read_true_clocks(reader)
    sensors: dict[str, dict[str, Series]] = {name: {} for name in roster.robots}
    truth = {}
    for name, robot in roster.robots.items():
        for kind, columns in COLUMNS.items():
            if not (table := reader.read(f"{name}/{kind}.csv", ("t", *columns))):
                continue
            times_ns = read_times(table)
            order = times_ns.argsort(kind="stable")
            series = Series(times_ns[order], table.numbers(*columns)[order])
            if kind == "truth":
                truth[name] = series
            else:
                sensors[name][kind] = series
                stamped.append((table, times_ns))
        for frame in unposed_frames(robot):
            cause = f"a log has no TF, so state the pose of '{frame}', as `nls import bag` does"
            reader.warnings.append(f"{folder / 'swarm.yaml'}: {cause}")
        if not robot.senses_motion:
            for kind in sorted(sensors[name].keys() & set(MOTION_SENSORS)):
                if robot.motion == "constant_velocity" and kind != "imu":
                    continue
                cause = f"{name}'s motion is {robot.motion}; set 'motion: {kind}' to use it"
                reader.warnings.append(f"{folder / name / kind}.csv: not used, as {cause}")
        elif robot.motion not in sensors[name]:
            cause = f"missing or empty, though {name}'s motion is {robot.motion}"
            reader.warnings.append(f"{folder / name / robot.motion}.csv: {cause}")

    _check_one_clock(folder, stamped)
    return Log(
        roster.swarm,
        ranges,
        sensors,
        truth,
        warnings=tuple(reader.warnings),
        stamps=stamps,
        true_clocks=true_clocks,
        radio_samples=radio_samples,
    ).from_first_sample()


def write_log(log: Log, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "swarm.yaml").write_text(dump_swarm(log.swarm), encoding="utf-8")
    width = 5 if any(sample.sigma for sample in log.ranges) else 4
    rows = (
        (format_time(log.epoch_ns + r.time_ns), r.from_id, r.to_id, r.distance, r.sigma)[:width]
        for r in log.ranges
    )
    if log.ranges:
        write_table(folder / "ranges.csv", _RANGES[:width], rows)
    write_stamps(log, folder)
    write_radio_samples(log, folder)
    write_true_clocks(log, folder)
    files = [(name, kind, own[kind]) for name, own in log.sensors.items() for kind in own]
    for name, kind, series in files + [(name, "truth", log.truth[name]) for name in log.truth]:
        times = map(format_time, (series.times_ns + log.epoch_ns).tolist())
        lines = ((t, *values) for t, values in zip(times, series.values.tolist(), strict=True))
        write_table(folder / name / f"{kind}.csv", ("t", *COLUMNS[kind]), lines)


def _read_ranges(reader: LogReader, stamped: list[tuple[Table, Integers]]) -> list[Range]:
    if not (table := reader.read("ranges.csv", _RANGES[:4], _RANGES[4:])):
        return []
    stamped.append((table, times_ns := read_times(table)))
    values = np.hstack([table.numbers("range"), table.numbers("sigma", blank=0.0)]).tolist()
    ends = list(zip(table.text("from"), table.text("to"), strict=True))
    reader.check_radios(table, ends)
    order = times_ns.argsort(kind="stable").tolist()
    return [Range(int(times_ns[row]), *ends[row], *values[row]) for row in order]


def _check_one_clock(folder: Path, stamped: list[tuple[Table, Integers]]) -> None:
    """Refuse files that are on different clocks, and stray stamps."""
    times_ns = np.sort(np.concatenate([np.empty(0, np.int64), *(own for _, own in stamped)]))
    if len(times_ns) == 0:
        raise InputError(
            f"{folder}: no samples; expected ranges.csv, exchanges.csv, ROBOT/imu.csv or the like"
        )
    if len(gaps := np.flatnonzero(np.diff(times_ns) > LONGEST_SILENCE_NS)):
        before, after = times_ns[gaps[0] : gaps[0] + 2].tolist()
        stray, others = (before, after) if 2 * gaps[0] < len(times_ns) else (after, before)
        table, own = next((table, own) for table, own in stamped if stray in own)
        cause = f"t is {format_time(stray)}, over an hour from the rest at {format_time(others)}"
        raise table.error(int(np.argmax(own == stray)), f"{cause}; all files must share one clock")


def _check_unread_files(reader: LogReader) -> None:
    """Warn of data that looks meant for use, but has a name that is not read."""
    for path in sorted(reader.folder.glob("*/*.csv")):
        if path.stem in COLUMNS and path.parent.name not in reader.roster.robots:
            cause = f"the swarm file has no robot '{path.parent.name}'"
            reader.warnings.append(f"{path}: not used; {cause}")
