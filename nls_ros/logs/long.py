"""Read a long log folder in little memory, to go through it once.

Every file is cut into as many pieces, and each set of pieces is read as a log of its own. What that
cannot serve, such as files that are not in order of time, is left to `read_log`.
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from nls_ros.logs.folder import LONGEST_SILENCE_NS, read_log
from nls_ros.logs.log import Log, Series
from nls_ros.logs.spool import Shelf, Spool
from nls_ros.swarm.errors import InputError

PIECE_BYTES = 4_000_000  # Of all files together
_UNCUT = ("bursts.csv", "true_clocks.csv")  # Their rows belong together.
_PLAIN_HEADER = re.compile(rb"(\xef\xbb\xbf)?(\w+[,;\t] ?)*t([,;\t] ?\w+)*\r?\n")


class _Uncuttable(Exception):
    pass


def read_long_log(folder: Path, overrides: Sequence[str] = (), swarm: Path | None = None) -> Log:
    """The same as `read_log` gives, but with the samples of a long one in temporary files."""
    paths = [path for path in (*folder.glob("*.csv"), *folder.glob("*/*.csv")) if path.is_file()]
    count = sum(path.stat().st_size for path in paths) // PIECE_BYTES
    if count > 1:
        try:
            return _join(_parts(folder, paths, count, overrides, swarm or folder / "swarm.yaml"))
        except (_Uncuttable, InputError):  # The whole may be sound, and if not, names its own line.
            pass
    return read_log(folder, overrides, _swarm=swarm)


def _parts(
    folder: Path, paths: list[Path], count: int, overrides: Sequence[str], swarm: Path
) -> Iterator[Log]:
    cutters = {path.relative_to(folder): _pieces(path, count) for path in paths}
    for _ in range(count):
        with tempfile.TemporaryDirectory() as scratch:
            skipped = {}
            for name, cutter in cutters.items():
                skipped[str(folder / name)], piece = next(cutter)
                if piece:
                    (scratch / name).parent.mkdir(exist_ok=True)
                    (scratch / name).write_bytes(piece)
            part = read_log(scratch, overrides, _swarm=swarm)
        texts = (text.replace(scratch, str(folder)) for text in part.warnings)
        yield replace(part, warnings=tuple(_with_true_line(text, skipped) for text in texts))


def _pieces(path: Path, count: int) -> Iterator[tuple[int, bytes]]:
    """Each with the header, and with the number of rows before it. No file is kept open."""
    size, skipped = path.stat().st_size, 0
    with path.open("rb") as file:
        header = file.readline(1000)
    whole = path.name in _UNCUT or size < PIECE_BYTES // count
    if not whole and not _PLAIN_HEADER.fullmatch(header.lower()):
        raise _Uncuttable
    start = len(header)
    for number in range(1, count + 1):
        with path.open("rb") as file:
            file.seek(start)
            rows = file.read(size if whole else max(size * number // count - start, 0))
            rows += file.readline() if rows else b""
        yield skipped, header + rows if rows or number == 1 else b""
        start, skipped = start + len(rows), skipped + rows.count(b"\n")


def _with_true_line(warning: str, skipped: dict[str, int]) -> str:
    return re.sub(
        r"^(.*?\.csv):(\d+)", lambda m: f"{m[1]}:{int(m[2]) + skipped.get(m[1], 0)}", warning
    )


def _join(parts: Iterator[Log]) -> Log:
    spool, first = Spool(), None
    ranges, stamps, others = shelves = Shelf(spool), Shelf(spool), Shelf(spool)
    places: dict[tuple[str, str], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    ends_ns: dict[tuple[str, str], int] = {}
    warnings: dict[str, str] = {}
    end_ns = 0
    for part in parts:
        first = first or replace(
            part, ranges=ranges, stamps=stamps, radio_samples=others, sensors={}, truth={}
        )
        shift_ns = part.epoch_ns - first.epoch_ns
        if not 0 <= shift_ns <= end_ns + LONGEST_SILENCE_NS:
            raise _Uncuttable
        end_ns = max(end_ns, shift_ns + part.duration_ns)
        for shelf, samples in zip(shelves, part.of_radios, strict=True):
            shelf.add(samples, shift_ns)
        files = {(name, kind): own[kind] for name, own in part.sensors.items() for kind in own}
        files |= {(name, "truth"): series for name, series in part.truth.items()}
        for key, (times_ns, values) in files.items():
            if key in ends_ns and times_ns[0] + shift_ns < ends_ns[key]:
                raise _Uncuttable
            ends_ns[key] = int(times_ns[-1]) + shift_ns
            places[key][0].append(spool.put(times_ns + shift_ns))
            places[key][1].append(spool.put(values))
        for text in part.warnings:  # A later piece may lack a file that the log has.
            if not shift_ns or "missing or empty" not in text:
                warnings.setdefault(re.sub(r"\.csv:\d+", "", text), text)
    assert first is not None
    arrays = iter(spool.joined(own for pair in places.values() for own in pair))
    sensors: dict[str, dict[str, Series]] = {robot.name: {} for robot in first.swarm.robots}
    for name, kind in places:
        sensors[name][kind] = Series(next(arrays), next(arrays))
    truth = {name: own.pop("truth") for name, own in sensors.items() if "truth" in own}
    return replace(first, sensors=sensors, truth=truth, warnings=tuple(warnings.values()))
