"""Find rviz2, and fit its configuration to a swarm. This needs no ROS."""

import math
import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError

_SMALLEST_SPAN = 4.0  # m


class Stage(NamedTuple):
    """The box around the anchors and the robots' initial positions."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, swarm: Swarm) -> "Stage":
        places = [anchor.position for anchor in swarm.anchors]
        places += [robot.initial.position for robot in swarm.robots]
        known = np.array([place for place in places if place is not None] or [(0.0, 0.0, 0.0)])
        return cls(known.min(axis=0), known.max(axis=0))

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def span(self) -> float:
        return max(float(np.linalg.norm(self.high - self.low)), _SMALLEST_SPAN)


def rviz_command(swarm: Swarm, scratch: Path, frame: str = "map") -> list[str]:
    """Starts rviz2 with a configuration that is written to the folder `scratch`."""
    program = shutil.which("rviz2")
    if program is None:
        raise InputError(
            "rviz2 is not installed, or its ROS 2 is not sourced: install it with `sudo apt "
            "install ros-$ROS_DISTRO-rviz2`. The ROS wheels have none; without it, "
            "`nls swarm --record` keeps the markers in a bag for any viewer"
        )
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(
            "rviz2 needs a display, and DISPLAY is not set: run this on a desktop or over "
            "`ssh -X`, or watch from another machine with "
            "`ros2 launch nls_ros view.launch.py swarm_file:=FILE`"
        )
    path = scratch / "swarm.rviz"
    path.write_text(fitted_configuration(swarm, frame), encoding="utf-8")
    return [program, "-d", str(path)]


def fitted_configuration(swarm: Swarm, frame: str = "map") -> str:
    """config/swarm.rviz, with its cameras and its grid on the swarm's stage."""
    stage, configuration = Stage.of(swarm), yaml.safe_load(_template().read_text("utf-8"))
    manager = configuration["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = frame
    x, y, z = stage.centre.tolist()
    floor, cell = min(float(stage.low[2]), 0.0), 10.0 ** math.floor(math.log10(stage.span / 4))
    cells = 2 * math.ceil(max(*(stage.high - stage.low)[:2], _SMALLEST_SPAN) / cell / 2 + 1)
    manager["Displays"][0] |= {
        "Cell Size": cell,
        "Plane Cell Count": cells,
        "Offset": {"X": round(x / cell) * cell, "Y": round(y / cell) * cell, "Z": floor},
    }
    views = manager["Views"]
    for view in (views["Current"], *views["Saved"]):
        view["Distance"] = 1.2 * stage.span
        view["Focal Point"] = {"X": x, "Y": y, "Z": (z + floor) / 2}
    return yaml.safe_dump(configuration)


def _template() -> Path:
    """Find swarm.rviz: in the package once it is installed, and one folder up in a checkout."""
    package = Path(__file__).parents[2]
    installed = package / "config" / "swarm.rviz"
    return installed if installed.exists() else package.parent / "config" / "swarm.rviz"
