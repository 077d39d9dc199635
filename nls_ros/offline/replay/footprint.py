"""Measure the memory that objects hold."""

import gc
import sys
from collections.abc import Iterable
from types import CodeType, FunctionType, ModuleType

import numpy as np


def footprint(roots: Iterable[object], shared: object) -> int:
    """The bytes of all that the roots refer to, less code, and less all that `shared` refers to."""
    seen: set[int] = set()
    _walk([shared], seen)
    return _walk(list(roots), seen)


def _walk(waiting: list[object], seen: set[int]) -> int:
    total = 0
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | CodeType):
            continue
        seen.add(id(thing))
        total += sys.getsizeof(thing)
        if isinstance(thing, np.ndarray):
            waiting.append(thing.base)
            if not isinstance(thing.base, np.ndarray | bytes | None):
                total += thing.nbytes  # A kernel allocated it, so its owner reports no size.
        elif isinstance(thing, FunctionType):
            waiting += thing.__closure__ or ()
        else:
            waiting += gc.get_referents(thing)
    return total
