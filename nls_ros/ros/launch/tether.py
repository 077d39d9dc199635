"""End a process when the one that started it dies, however that happens.

`python tether.py COMMAND...` does so for a program that is not ours, and then becomes it.
"""

import ctypes
import os
import signal
import sys

PARENT_VARIABLE = "NLS_PARENT"  # Set to its own id by a process that no child may outlive
_PR_SET_PDEATHSIG = 1


def tethered(*command: str) -> tuple[str, ...]:
    # Isolated, or this folder's modules would hide the standard library's.
    return (sys.executable, "-I", "-S", __file__, *command)


def tether(signal_number: int) -> bool:
    """Ask for this signal at the parent's death. False if it is dead already."""
    parent = os.environ.get(PARENT_VARIABLE)
    if not parent or sys.platform != "linux":
        return True
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal_number))
    return parent == str(os.getppid())


if __name__ == "__main__" and tether(signal.SIGKILL):
    os.execvp(sys.argv[1], sys.argv[1:])
