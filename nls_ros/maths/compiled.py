"""Compile the inner loops with Numba, or leave them as plain Python where it is missing.

A kernel states its signature, so it is loaded or compiled when its module is imported, and Numba
refuses any other types afterwards. That is what keeps the compiler out of a flight.
"""

import hashlib
import inspect
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

try:
    import numba
    import numba.core.event
    import numba.extending
except ImportError:
    numba = None

COMPILED: bool = numba is not None and not numba.config.DISABLE_JIT

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(
    r"^ *(?:from|import) nls_ros\b([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)
_TYPES = {
    "vector": "f8[::1]",
    "matrix": "f8[:, ::1]",
    "matrices": "f8[:, :, ::1]",
    "integers": "i8[::1]",
    "table": "i8[:, ::1]",
    "float": "f8",
    "int": "i8",
    "bool": "b1",
}

if COMPILED:
    _EVENTS = numba.core.event.RecordingListener()  # Each compilation's start, and its end
    numba.core.event.register("numba:compile", _EVENTS)


def compilations() -> int:
    """How many functions this process has compiled, not counting those loaded from the cache."""
    return len(_EVENTS.buffer) // 2 if COMPILED else 0


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        parent = Path(chosen)
    elif os.access(_PACKAGE, os.W_OK):
        parent = _PACKAGE / "__pycache__"
    else:
        parent = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nls_ros"
    return parent / "kernels"


@cache
def _imports(path: Path) -> tuple[Path, ...]:
    """The package's files that a file imports. An imported name may be a module itself."""
    found = []
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        parent = _PACKAGE.joinpath(*module.split("."))
        for stem in (parent, *(parent / name for name in re.findall(r"\w+", names))):
            found += [stem.with_suffix(".py"), stem / "__init__.py"]
    return tuple(filter(Path.is_file, found))


@cache
def _fingerprint(path: Path) -> str:
    """A hash of a file and of all that it imports from the package, directly or not.

    Numba notices a change to a kernel's own file, but not to a function or constant that it takes
    from another. So each file's kernels are kept in a folder of this name.
    """
    reached, waiting = {path}, [path]
    while waiting:
        new = set(_imports(waiting.pop())) - reached
        reached |= new
        waiting += new
    digest = hashlib.sha256()
    for source in sorted(reached):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def kernel(arguments: str) -> Callable[[Function], Function]:
    """Compile a function that Python calls. `arguments` names its types; arrays are C-ordered."""
    signature = "(" + "".join(f"{_TYPES[name]}, " for name in arguments.split()) + ")"

    def decorate(function: Function) -> Function:
        if not COMPILED:
            return function
        # Numba files a kernel under its source's path. An install of links is to share the cache.
        source = Path(inspect.getfile(function)).resolve()
        function.__code__ = function.__code__.replace(co_filename=str(source))
        others = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / _fingerprint(source))
        try:
            return cast(Function, numba.njit(signature, cache=True, error_model="numpy")(function))
        finally:
            numba.config.CACHE_DIR = others

    return decorate


def helper(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    if not COMPILED:
        return function
    return cast(Function, numba.extending.register_jitable(error_model="numpy")(function))


def leaf(function: Function) -> Function:
    """A helper that neither makes nor returns an array, and so needs no reference counting.

    The counting is atomic, and in an inner loop costs more than the arithmetic.
    """
    if not COMPILED:
        return function
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(Function, numba.extending.register_jitable(**options)(function))
