"""Gazebo Harmonic from conda-forge, in the user's cache.

`python3 -m nls_ros.gazebo.install` installs it ahead of its first use. That needs no library.
"""

import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from nls_ros.swarm.errors import InputError, ProcessFailed

# conda-forge has no Python bindings of Harmonic's own transport. The next one's speak to it.
_PACKAGES = ("libgz-sim8=8.10", "gz-transport14-python=14.1", "python=3.11")
_MANAGERS = ("micromamba", "mamba", "conda")
_DONE = "nls_ros.done"
# The ROS wheels' libraries and Python would crash Gazebo's own, so they are kept out.
_ENTER = """
unset PYTHONPATH PYTHONHOME LD_LIBRARY_PATH GZ_CONFIG_PATH GZ_SIM_SYSTEM_PLUGIN_PATH
export CONDA_PREFIX="$0" PATH="$0/bin:$PATH"
for script in "$0"/etc/conda/activate.d/*.sh; do . "$script"; done
exec "$@"
"""


def usual_prefix() -> Path:
    """The installation's folder, named after its packages so that versions can coexist."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    digest = hashlib.sha256(" ".join(_PACKAGES).encode()).hexdigest()
    return cache / "nls_ros" / f"gazebo-{digest[:8]}"


def is_installed() -> bool:
    return (usual_prefix() / _DONE).exists()


def inside(*command: str) -> tuple[str, ...]:
    """A command that runs one of the installation's programs, as the same process."""
    return ("bash", "-c", _ENTER, str(usual_prefix()), *command)


def install() -> None:
    """Install Gazebo unless it is there. Wait if another process is installing it."""
    if is_installed():
        return
    prefix, manager = usual_prefix(), _find_manager()
    prefix.parent.mkdir(parents=True, exist_ok=True)
    log = prefix.with_suffix(".log")
    print(f"Installing Gazebo into {prefix} (once; 3 GB, a few minutes)", file=sys.stderr)
    with prefix.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if is_installed():
            return
        shutil.rmtree(prefix, ignore_errors=True)  # What an interrupted attempt left
        options = ["--yes", "--prefix", str(prefix), "--override-channels", "-c", "conda-forge"]
        with log.open("wb") as output:
            ended = subprocess.run(
                [manager, "create", *options, *_PACKAGES],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[lock.fileno()],  # If this process is killed, the next must still wait.
                check=False,
            )
        if ended.returncode:
            last = "\n".join(log.read_text(errors="replace").splitlines()[-10:])
            raise ProcessFailed(f"Gazebo could not be installed; {log} ends with:\n{last}")
        # Gazebo loads every version's descriptors, and reports each message that two of them have.
        (prefix / "share/gz/protos/gz-msgs11.gz_desc").unlink(missing_ok=True)
        (prefix / _DONE).touch()


def _find_manager() -> str:
    with_ros = "with ROS 2 Jazzy, install ros-jazzy-ros-gz and use gazebo.launch.py"
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise InputError(f"Gazebo is installed for you only on x86_64 Linux; {with_ros}")
    # A shell that is set up for one of them may have it as a function, and not on the PATH.
    for name in (os.environ.get("MAMBA_EXE"), *_MANAGERS, os.environ.get("CONDA_EXE")):
        if name and (found := shutil.which(name)):
            return found
    raise InputError(
        "Gazebo is not installed yet, and installing it takes micromamba, mamba or conda. Put one "
        "on the PATH and try again (micromamba is a single file: see 'Micromamba Installation' "
        f"in Mamba's manual). Or, {with_ros}"
    )


if __name__ == "__main__":
    try:
        install()
    except (InputError, ProcessFailed) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
