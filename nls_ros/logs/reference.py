"""Take the poses of an output folder in place of a log's truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nls_ros.logs.columns import read_times
from nls_ros.logs.log import COLUMNS, Log, Series
from nls_ros.logs.table import read_table
from nls_ros.swarm.errors import InputError


def with_reference(log: Log, folder: Path) -> Log:
    """Only poses that are `ready` count. Raises `InputError` if none is in the log's time."""
    truth, warnings, columns = {}, list(log.warnings), COLUMNS["truth"]
    if not folder.is_dir():
        raise InputError(f"--reference: {folder}: no such output folder")
    for name in (robot.name for robot in log.swarm.robots):
        if not (path := folder / f"{name}.csv").is_file():
            warnings.append(f"{path}: no such file, so {name} is not scored")
            continue
        table = read_table(path, ("t", *columns, "status"), (), warnings)
        table = table.only(
            [i for i, cell in enumerate(table.cells("status")) if cell.strip() == "ready"]
        )
        times_ns, rows = np.unique(read_times(table) - log.epoch_ns, return_index=True)
        if ((times_ns >= 0) & (times_ns <= log.duration_ns)).any():
            truth[name] = Series(times_ns, table.numbers(*columns, finite=True)[rows])
        else:
            warnings.append(f"{path}: never ready in the log's time, so {name} is not scored")
    if not truth:
        cause = "has no ready pose of these robots in the log's time; make it with nls smooth"
        raise InputError(f"--reference: {folder} {cause}")
    return replace(log, truth=truth, reference=folder.resolve().name, warnings=tuple(warnings))
