"""Read and write a log's files of radio samples, such as bearings.csv."""

from operator import attrgetter
from pathlib import Path

import numpy as np

from nls_ros.logs.columns import LogReader, read_times
from nls_ros.logs.log import Log, format_time
from nls_ros.logs.table import Table, write_table
from nls_ros.maths.arrays import Integers
from nls_ros.swarm.radio_samples import RADIO_KINDS, RadioKind, RadioSample


def read_radio_samples(
    reader: LogReader, stamped: list[tuple[Table, Integers]]
) -> list[RadioSample]:
    """Those of all kinds, in order of time. Each file is added to `stamped`, with its times."""
    samples: list[RadioSample] = []
    for kind in RADIO_KINDS.values():
        measured, *optional = kind.numbers
        if not (table := reader.read(kind.file, ("t", *kind.ids, measured), optional)):
            continue
        stamped.append((table, times_ns := read_times(table)))
        values = np.hstack([table.numbers(measured), table.numbers(*optional, blank=0.0)])
        ids = list(zip(*map(table.text, kind.ids), strict=True))
        reader.check_radios(table, ids)
        _check_takers(reader, kind, table)
        rows = zip(times_ns.tolist(), ids, values.tolist(), strict=True)
        samples += (kind.sample_type(time_ns, *radios, *own) for time_ns, radios, own in rows)
    return sorted(samples, key=attrgetter("time_ns"))


def write_radio_samples(log: Log, folder: Path) -> None:
    for kind in RADIO_KINDS.values():
        rows = [
            (format_time(log.epoch_ns + sample.time_ns), *kind.row(sample))
            for sample in log.radio_samples
            if type(sample) is kind.sample_type
        ]
        if rows:
            header, required = ("t", *kind.ids, *kind.numbers), len(kind.ids) + 2
            kept = [i for i in range(len(header)) if i < required or any(row[i] for row in rows)]
            lines = ([row[i] for i in kept] for row in rows)
            write_table(folder / kind.file, [header[i] for i in kept], lines)


def _check_takers(reader: LogReader, kind: RadioKind, table: Table) -> None:
    """Warn of the rows that an anchor has taken, since no robot is given them."""
    takers = table.text(kind.ids[0])
    if rows := [row for row, radio in enumerate(takers) if radio in reader.roster.anchors]:
        cause = f"'{kind.ids[0]}' is the anchor '{takers[rows[0]]}', not a robot's radio"
        reader.warnings.append(f"{table.error(rows[0], cause)}; {len(rows)} such rows are dropped")
