"""A log folder's files of raw radio stamps, and of the true clocks behind them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nls_ros.logs.columns import LogReader, read_times
from nls_ros.logs.log import Log, Series, format_time
from nls_ros.logs.table import Table, write_table
from nls_ros.maths.arrays import Integers
from nls_ros.radio.protocols import PROTOCOLS
from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard, Stamped

TWO_WAY = ("tx1", "rx1", "tx2", "rx2", "tx3", "rx3")
_HEARD = ("heard1", "heard2", "heard3")
_TRUE_CLOCKS = ("t", "radio", "ticks", "master_ticks", "skew_ppm")

_Ids = Sequence[tuple[str, ...]]  # The radios that each row names
_Parsed = tuple[Sequence[Stamped], _Ids]
_Rows = Iterator[tuple[object, ...]]  # Without their time


def _read_exchanges(table: Table, times_ns: list[int], protocol: str) -> _Parsed:
    ids = list(zip(table.text("from"), table.text("to"), strict=True))
    stamps = _ticks(table, TWO_WAY, [2 * len(PROTOCOLS[protocol])] * len(table), protocol)
    rows = zip(times_ns, ids, stamps, strict=True)
    return [Exchange(time_ns, *ends, *ticks) for time_ns, ends, ticks in rows], ids


def _read_passive(table: Table, times_ns: list[int], protocol: str) -> _Parsed:
    answerers = [cell.strip() for cell in table.cells("to")]
    ids = list(zip(table.text("listener"), table.text("from"), answerers, strict=True))
    packets = [len(PROTOCOLS[protocol]) if to_id else 1 for to_id in answerers]
    stamps = _ticks(table, TWO_WAY, [2 * n if n > 1 else 1 for n in packets], protocol)
    rows = zip(times_ns, ids, stamps, _ticks(table, _HEARD, packets, protocol), strict=True)
    samples = [Overheard(time_ns, *radios, own, heard) for time_ns, radios, own, heard in rows]
    for row, sample in enumerate(samples):
        if not sample.to_id and len(sample.stamps) + len(sample.heard) > 2:
            raise table.error(row, "column 'to' is empty, but a broadcast has only tx1 and heard1")
    return samples, [radios if radios[2] else radios[:2] for radios in ids]


def _read_bursts(table: Table, times_ns: list[int], protocol: str) -> _Parsed:
    ids = list(zip(table.text("from"), table.text("to"), strict=True))
    stamps = zip(table.integers("tx"), table.integers("rx"), strict=True)
    bursts: dict[tuple[int, str, str], list[list[int]]] = defaultdict(lambda: [[], [], [], []])
    for row, (sender, (tx, rx)) in enumerate(zip(table.text("sender"), stamps, strict=True)):
        if sender not in ids[row]:
            raise table.error(row, f"the sender '{sender}' is neither 'from' nor 'to'")
        lists, way = bursts[times_ns[row], ids[row][0], ids[row][1]], ids[row].index(sender)
        lists[2 * way].append(tx)
        lists[2 * way + 1].append(rx)
    return [Burst(*key, *map(tuple, lists)) for key, lists in bursts.items()], ids


def _read_global_time(table: Table, times_ns: list[int], protocol: str) -> _Parsed:
    radios, sigmas = table.text("radio"), table.numbers("sigma_ns")[:, 0].tolist()
    columns = (times_ns, radios, table.integers("ticks"), table.integers("global_ns"), sigmas)
    return list(map(GlobalTime, *columns)), [(radio,) for radio in radios]


def _ticks(
    table: Table, names: Sequence[str], needed: list[int], protocol: str
) -> list[tuple[int, ...]]:
    """Each row's stamps up to its first empty cell, which must not be among those it needs."""
    rows = []
    for row, cells in enumerate(zip(*map(table.integers_or_blanks, names), strict=True)):
        count = cells.index(None) if None in cells else len(cells)
        if count < needed[row]:
            name = names[count]
            cause = f"column '{name}' is empty" if name in table.columns else f"no column '{name}'"
            if name.endswith("3"):
                cause += f", but ranging.protocol is {protocol}; only ss_twr has no third packet"
            raise table.error(row, cause)
        rows.append(cells[:count])
    return rows


def _exchange_rows(sample: Exchange, protocol: str) -> _Rows:
    third = (sample.tx3, sample.rx3)
    unused = len(PROTOCOLS[protocol]) < 3 and not any(third)
    yield sample.from_id, sample.to_id, *sample.stamps[:4], *(("", "") if unused else third)


def _passive_rows(sample: Overheard, protocol: str) -> _Rows:
    stamps, heard = ((*own, *[""] * len(TWO_WAY)) for own in (sample.stamps, sample.heard))
    ids = sample.listener_id, sample.from_id, sample.to_id
    yield *ids, *stamps[: len(TWO_WAY)], *heard[: len(_HEARD)]


def _burst_rows(sample: Burst, protocol: str) -> _Rows:
    ends = sample.from_id, sample.to_id
    for tx, rx in zip(sample.out_tx, sample.out_rx, strict=True):
        yield *ends, sample.from_id, tx, rx
    for tx, rx in zip(sample.back_tx, sample.back_rx, strict=True):
        yield *ends, sample.to_id, tx, rx


def _global_time_rows(sample: GlobalTime, protocol: str) -> _Rows:
    yield sample.radio_id, sample.ticks, sample.global_ns, sample.sigma_ns


class _File(NamedTuple):
    name: str
    header: tuple[str, ...]
    optional: tuple[str, ...]
    read: Callable[[Table, list[int], str], _Parsed]
    rows: Callable[[Any, str], _Rows]
    holders: int = 2  # A row belongs to the first so many of the radios that it names.


_FILES = {
    Exchange: _File(
        "exchanges.csv", ("t", "from", "to", *TWO_WAY), TWO_WAY[4:], _read_exchanges, _exchange_rows
    ),
    Overheard: _File(
        "passive.csv",
        ("t", "listener", "from", "to", *TWO_WAY, *_HEARD),
        ("to", *TWO_WAY[1:], *_HEARD[1:]),
        _read_passive,
        _passive_rows,
        holders=1,
    ),
    Burst: _File(
        "bursts.csv", ("t", "from", "to", "sender", "tx", "rx"), (), _read_bursts, _burst_rows
    ),
    GlobalTime: _File(
        "global_time.csv",
        ("t", "radio", "ticks", "global_ns", "sigma_ns"),
        (),
        _read_global_time,
        _global_time_rows,
        holders=1,
    ),
}


def read_stamps(
    reader: LogReader, stamped: list[tuple[Table, Integers]], *, for_robots: bool
) -> list[Stamped]:
    """In order of time. Each file is added to `stamped`, with its times."""
    samples: list[Stamped] = []
    for file in _FILES.values():
        required = [name for name in file.header if name not in file.optional]
        if table := reader.read(file.name, required, file.optional):
            stamped.append((table, times_ns := read_times(table)))
            own, ids = file.read(table, times_ns.tolist(), reader.roster.swarm.ranging.protocol)
            reader.check_radios(table, ids)
            if for_robots:
                _check_holders(reader, table, [row[: file.holders] for row in ids])
            samples += own
    return sorted(samples, key=lambda sample: sample.time_ns)


def _check_holders(reader: LogReader, table: Table, holders: _Ids) -> None:
    """Warn of rows that belong to anchors alone, which have no agent to give them to."""
    rows = [row for row, own in enumerate(holders) if all(r in reader.roster.anchors for r in own)]
    if rows:
        names = " and ".join(f"'{radio}'" for radio in holders[rows[0]])
        cause = f"no robot is given this row, as it belongs to {names}, and anchors compute nothing"
        count = f"Such rows are dropped: {len(rows)} of {len(table)}."
        reader.warnings.append(f"{table.error(rows[0], cause)}. {count}")


def write_stamps(log: Log, folder: Path) -> None:
    for kind, file in _FILES.items():
        rows = [
            (format_time(log.epoch_ns + sample.time_ns), *row)
            for sample in log.stamps
            if isinstance(sample, kind)
            for row in file.rows(sample, log.swarm.ranging.protocol)
        ]
        if rows:
            write_table(folder / file.name, file.header, rows)


def read_true_clocks(reader: LogReader) -> dict[str, Series]:
    if not (table := reader.read("true_clocks.csv", _TRUE_CLOCKS)):
        return {}
    times_ns, radios = read_times(table), np.array(table.text("radio"))
    reader.check_radios(table, [(radio,) for radio in radios.tolist()])
    columns = table.counts("ticks", "master_ticks"), table.numbers("skew_ppm", finite=True)
    values, order = np.hstack(columns), times_ns.argsort(kind="stable")
    rows = {radio: order[radios[order] == radio] for radio in dict.fromkeys(radios.tolist())}
    return {radio: Series(times_ns[own], values[own]) for radio, own in rows.items()}


def write_true_clocks(log: Log, folder: Path) -> None:
    rows = [
        (format_time(log.epoch_ns + time_ns), radio, *values)
        for radio, series in log.true_clocks.items()
        for time_ns, values in zip(series.times_ns.tolist(), series.values.tolist(), strict=True)
    ]
    if rows:
        write_table(folder / "true_clocks.csv", _TRUE_CLOCKS, rows)
