"""Keep a long log's samples in a temporary file, behind the types of one that is in memory."""

import heapq
import mmap
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import Any

import numpy as np

_BLOCK = 128  # Samples. While they are read, one block of each run is in memory.


class Spool:
    """A file that has no name, and so is gone with its process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def put(self, thing: object) -> int:
        """Returns its place."""
        place = self._file.seek(0, 2)
        pickle.dump(thing, self._file, pickle.HIGHEST_PROTOCOL)
        return place

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)

    def joined(self, columns: Iterable[list[int]]) -> list[Any]:
        """For each list of places, their arrays end to end, mapped from a file."""
        with tempfile.TemporaryFile() as file:
            layouts = []
            for places in columns:
                offset, rows = file.tell(), 0
                for part in map(self.get, places):
                    file.write(part.tobytes())
                    rows += len(part)
                layouts.append(((rows, *part.shape[1:]), part.dtype, offset))
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0) if layouts else None
        return [np.ndarray(shape, kind, mapped, offset) for shape, kind, offset in layouts]


def let_go(array: Any) -> None:
    """If an array is mapped from a file, give back the memory of what has been read of that."""
    if isinstance(array.base, mmap.mmap):
        array.base.madvise(mmap.MADV_DONTNEED)


class Shelf(Sequence[Any]):
    """Samples in order of time. Only going through them, and the first and last, are quick."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._runs: list[tuple[int, list[int]]] = []  # A shift of the times, and blocks' places
        self._count = 0
        self._last: Any = None

    def add(self, samples: Sequence[Any], shift_ns: int) -> None:
        """Take some that are in order among themselves."""
        if samples:
            blocks = (samples[i : i + _BLOCK] for i in range(0, len(samples), _BLOCK))
            self._runs.append((shift_ns, list(map(self._spool.put, blocks))))
            self._count += len(samples)
            last = replace(samples[-1], time_ns=samples[-1].time_ns + shift_ns)
            if self._last is None or last.time_ns >= self._last.time_ns:
                self._last = last

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return heapq.merge(*(self._run(*run) for run in self._runs), key=attrgetter("time_ns"))

    def __getitem__(self, index: Any) -> Any:
        wanted = range(self._count)[index]
        if isinstance(wanted, range):
            found = [sample for place, sample in enumerate(self) if place in wanted]
            return found if wanted.step > 0 else found[::-1]
        return self._last if wanted == self._count - 1 else next(islice(self, wanted, None))

    def _run(self, shift_ns: int, places: list[int]) -> Iterator[Any]:
        for place in places:
            for sample in self._spool.get(place):
                yield replace(sample, time_ns=sample.time_ns + shift_ns)
