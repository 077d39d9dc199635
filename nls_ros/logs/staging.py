"""Write a folder so that a failure leaves the last good one as it was."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nls_ros.swarm.errors import InputError

_MANIFEST = ".nls-files"


def check_apart(target: Path, *inputs: Path) -> None:
    """Refuse to write into a folder that is being read."""
    for source in inputs:
        if target.resolve() == source.resolve():
            raise InputError(f"{target}: the output folder must not be the input, {source}")


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """Yields an empty folder, whose files move into `target` if the block ends well.

    Files that an earlier command wrote there, and this one did not, are removed, so that two runs
    never mix. Any others are left alone.
    """
    home = next(folder for folder in (target, *target.absolute().parents) if folder.exists())
    if not home.is_dir():
        raise InputError(f"{home}: not a folder")
    try:
        stage = Path(tempfile.mkdtemp(prefix=".nls-partial-", dir=home))
    except OSError as error:
        raise InputError(f"{target}: cannot write there: {error.strerror}") from None
    try:
        yield stage
        _publish(stage, target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, target: Path) -> None:
    names = sorted(str(path.relative_to(stage)) for path in stage.rglob("*") if path.is_file())
    manifest = target / _MANIFEST
    earlier = manifest.read_text().splitlines() if manifest.is_file() else []
    for name in names:
        if (target / name).is_dir():
            raise InputError(f"{target / name}: a folder is in the way of this file")
        (target / name).parent.mkdir(parents=True, exist_ok=True)
    for name in names:
        (stage / name).replace(target / name)
    for name in set(earlier) - set(names):
        stale = (target / name).resolve()
        if stale.is_file() and stale.is_relative_to(target.resolve()):
            stale.unlink()
    manifest.write_text("".join(f"{name}\n" for name in names))
