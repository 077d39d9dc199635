"""Work out many seeded runs: in processes or on a Dask cluster, and resumed if interrupted."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import scipy

from nls_ros.swarm.errors import InputError, ProcessFailed

Case = TypeVar("Case")
Result = TypeVar("Result")

_PACKAGE = Path(__file__).parents[2]
_CONNECT_S = 10
_STREAMS = tuple(map(int, joblib.__version__.split(".")[:2])) >= (1, 4)


@dataclass(frozen=True)
class Workers:
    """Where runs are made, and where the finished ones are kept until a command has succeeded."""

    jobs: int = 1
    cluster: str | None = None  # The address of a Dask scheduler
    store: Path | None = None
    progress: Callable[[float], None] = lambda share: None
    used: set[Path] = field(default_factory=set)  # The store's files that these runs have

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """`function` of each task's arguments, in order.

        The arguments alone must decide the result, and their `repr` must tell them apart.
        """
        keys = [_key(function, task) for task in tasks]
        results = {i: kept[0] for i, key in enumerate(keys) if (kept := self._load(key))}
        calls = [(i, code_digest(), function, t) for i, t in enumerate(tasks) if i not in results]
        finished = _on_cluster(calls, self.cluster) if self.cluster else _here(calls, self.jobs)
        self.progress(len(results) / max(len(tasks), 1))
        for i, result in finished if calls else ():
            results[i] = result
            self._keep(keys[i], result)
            self.progress(len(results) / len(tasks))
        return [results[i] for i in range(len(tasks))]

    def by_case(
        self, function: Callable[..., Result], cases: Mapping[Case, Any], runs: int, seed: int
    ) -> dict[Case, list[Result]]:
        """Each case's results of `function(*arguments, seed)`, for `runs` seeds from `seed` on.

        A seed's cases run in turn, so that a busy machine slows them all alike.
        """
        tasks = [(*own, seed + run) for run in range(runs) for own in cases.values()]
        results = self.map(function, tasks)
        return {case: results[place :: len(cases)] for place, case in enumerate(cases)}

    def discard(self) -> None:
        """Remove these runs from the store, which so holds only those of unfinished commands."""
        while self.used:
            self.used.pop().unlink(missing_ok=True)

    def _load(self, key: str) -> tuple[Any, ...]:
        """The result, or nothing if it is missing or damaged."""
        if self.store is None or not (path := self.store / key).is_file():
            return ()
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return ()
        self.used.add(path)
        return (pickle.loads(content[32:]),)

    def _keep(self, key: str, result: object) -> None:
        if self.store is None:
            return
        content = pickle.dumps(result)
        self.store.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.store) as folder:
            staged = Path(folder) / key
            staged.write_bytes(hashlib.sha256(content).digest() + content)
            self.used.add(staged.replace(self.store / key))


def usual_store() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nls_ros" / "runs"


@cache
def code_digest() -> str:
    """Of the package's source and scenarios."""
    digest = hashlib.sha256()
    for path in sorted([*_PACKAGE.glob("*/**/*.py"), *_PACKAGE.rglob("*.yaml")]):
        if path.parent.name != "msg":  # Generated, and only where there is ROS
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _key(function: Callable[..., object], task: tuple[Any, ...]) -> str:
    versions = (sys.version_info[:2], np.__version__, scipy.__version__)
    identity = (code_digest(), versions, function.__module__, function.__qualname__, task)
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def _work(
    place: int, digest: str, function: Callable[..., Result], task: tuple[Any, ...]
) -> tuple[int, Result]:
    if digest != code_digest():
        raise ProcessFailed("a worker has other nls_ros code than this command began with")
    return place, function(*task)


def _here(calls: list[tuple[Any, ...]], jobs: int) -> Iterator[tuple[int, Any]]:
    """The results as they are finished."""
    jobs, delayed = min(jobs, len(calls)), [joblib.delayed(_work)(*call) for call in calls]
    if _STREAMS:
        yield from joblib.Parallel(jobs, batch_size=1, return_as="generator_unordered")(delayed)
        return
    with joblib.Parallel(jobs) as parallel:
        for first in range(0, len(calls), 2 * jobs):
            yield from parallel(delayed[first : first + 2 * jobs])


def _on_cluster(calls: list[tuple[Any, ...]], address: str) -> Iterator[tuple[int, Any]]:
    """Not through joblib's Dask backend, which leaves a cluster of one thread unused."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--cluster needs Dask: pip install 'nls_ros[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--cluster {address}: no Dask scheduler answers: {error}") from None
    with client:
        futures = [client.submit(partial(_work, *call), pure=False) for call in calls]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
