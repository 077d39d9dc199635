"""Where each sensor is mounted, and how late its stamps are.

The swarm file is the one place for both. A node's parameters and the static transforms of TF are
written into it, and the agent alone applies it. Importing this module loads no kernel.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.swarm.config import Mounted, Robot, Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.schema import to_data


class Input(NamedTuple):
    section: str  # Of a robot in the swarm file
    latency: str  # The node's parameter that adds to its delay
    names_its_frame: bool = True  # Whether its messages' frame is the sensor's own


MOUNTED = {
    "imu": Input("imu", "imu_latency"),
    "odometry": Input("odometry", "odom_latency"),
    "pose": Input("pose", "visual_odom_latency"),
    "height": Input("height", "height_latency"),
    "pressure": Input("barometer", "pressure_latency"),
    "heading": Input("heading", "heading_latency"),
    "fix": Input("fix", "fix_latency", names_its_frame=False),
    "bearing": Input("bearing", "bearing_latency", names_its_frame=False),
}
_POSES = {
    "imu_position": ("imu", "position"),
    "imu_rpy": ("imu", "rpy"),
    "height_position": ("height", "position"),
}
# The node's parameters that `with_parameters` takes
PARAMETERS = ("range_latency", "floor_z", *_POSES, *(own.latency for own in MOUNTED.values()))
_DOWN = np.array([[0.0, 0.0, 1.0], [0.0, 1.0, 0.0], [-1.0, 0.0, 0.0]])  # Takes x to -z
_MOST_FRAMES, _FARTHEST = 100_000, 1e3  # The second in m


def section_of(robot: Robot, name: str) -> Mounted:
    """The settings of one of `MOUNTED`."""
    section: Mounted = getattr(robot, MOUNTED[name].section)
    return section


def pose_of(robot: Robot, name: str) -> tuple[Vector, Vector]:
    """Its position, and its roll, pitch and yaw."""
    mounting = section_of(robot, name).mounting
    return mounting.position, mounting.rpy


def delay_of(robot: Robot, name: str) -> float:
    """In s, for one of `MOUNTED` or any kind of radio sample."""
    if name not in MOUNTED:
        return robot.range_delay
    return section_of(robot, name).delay + robot.range_delay * (name == "bearing")


def unposed_frames(robot: Robot) -> list[str]:
    """The frames of TF that the swarm file names for a robot, and gives no pose beside."""
    mountings = (section_of(robot, name).mounting for name in MOUNTED)
    frames = [own.frame for own in mountings if to_data(own).keys() == {"frame"}]
    frames += (own.frame for own in robot.radios if "offset" not in to_data(own))
    return list(filter(None, frames))


def frame_of(message: Any) -> str:
    """The frame in which a sensor has measured, if its message names one."""
    named = getattr(message, "child_frame_id", None)
    named = getattr(getattr(message, "header", None), "frame_id", "") if named is None else named
    return named if isinstance(named, str) else ""


def from_rpy(rpy: Vector) -> Floats:
    """The matrix of a roll, then a pitch, then a yaw, about fixed axes."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(rpy), np.sin(rpy)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def with_parameters(
    swarm: Swarm, robot: Robot, parameters: Mapping[str, Any], slant: bool
) -> Swarm:
    """The swarm with one robot's `PARAMETERS` as its keys. Its heights may be `slant` distances."""
    data = to_data(swarm)
    entry = data["robots"][swarm.robots.index(robot)]
    entry["motion"] = robot.motion
    entry["parameters"] = {k: v for k, v in robot.parameters.items() if k not in PARAMETERS}
    if not entry["parameters"]:
        del entry["parameters"]
    if of_ranges := float(parameters.get("range_latency", 0.0)):
        entry["range_delay"] = robot.range_delay + of_ranges
    for kind, (section, latency, _) in MOUNTED.items():
        if added := float(parameters.get(latency, 0.0)) - of_ranges * (kind == "bearing"):
            entry.setdefault(section, {})["delay"] = section_of(robot, kind).delay + added
    for parameter, (section, key) in _POSES.items():
        if any(values := list(map(float, parameters.get(parameter, ())))):
            entry.setdefault(section, {}).setdefault("mounting", {})[key] = values
    if floor_z := float(parameters.get("floor_z", 0.0)):
        entry.setdefault("height", {})["floor_z"] = floor_z
    if slant:
        entry.setdefault("height", {})["slant"] = True
    return build_swarm(Document(f"{robot.name}'s parameters", data))


class Frames:
    """The static transforms of TF, and the frames that each robot's sensors have named."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}  # With the parent from the child, 4 by 4
        self.named: dict[tuple[str, str], str] = {}  # By robot, and one of `MOUNTED`
        self.bodies: dict[str, str] = {}  # By robot, if a parameter names its body's frame

    def add(self, transforms: Iterable[Any]) -> int:
        """Take those of a `tf2_msgs/TFMessage`. Returns how many of them are invalid."""
        invalid = 0
        for own in transforms:
            shift, turn = own.transform.translation, own.transform.rotation
            place, quaternion = (shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w)
            size, pose = math.hypot(*quaternion), np.eye(4)
            if not (abs(size - 1.0) < 0.1 and math.isfinite(math.hypot(*place))):
                invalid += 1
            elif len(self._parents) < _MOST_FRAMES:
                crossed = np.cross(np.eye(3), np.array(quaternion[:3]) / size)
                pose[:3, :3] += 2.0 * (quaternion[3] / size * crossed + crossed @ crossed)
                pose[:3, 3] = place
                parent = own.header.frame_id.lstrip("/")
                self._parents[own.child_frame_id.lstrip("/")] = parent, pose
        return invalid

    def applied(self, swarm: Swarm) -> Swarm:
        """The swarm with the poses that TF gives. It is the same object if there are none."""
        data, found = to_data(swarm), False
        for robot, entry in zip(swarm.robots, data.get("robots", ()), strict=True):
            entry["motion"] = robot.motion
            for radio, keys in zip(robot.radios, entry["radios"], strict=True):
                if (pose := self._pose(robot, radio.frame)) is not None:
                    keys["offset"], found = _rounded(pose[:3, 3]), True
            for name in MOUNTED:
                if (pose := self._pose(robot, self._frame(robot, name))) is not None:
                    keys = entry.setdefault(MOUNTED[name].section, {}).setdefault("mounting", {})
                    keys |= _mounting(name, pose)
                    found = True
        return build_swarm(Document("/tf_static", data)) if found else swarm

    def missing(self, robot: Robot) -> Iterator[str]:
        """The frames that the swarm file names for a robot, and that nothing ties to its body."""
        frames = [radio.frame for radio in robot.radios]
        frames += (section_of(robot, name).mounting.frame for name in MOUNTED)
        return (own for own in dict.fromkeys(frames) if own and self._pose(robot, own) is None)

    def _frame(self, robot: Robot, name: str) -> str:
        """A pose that the swarm file states holds against the frame of the sensor's messages."""
        mounting = section_of(robot, name).mounting
        is_turned = name == "imu" and robot.imu.axes != "flu"
        if to_data(mounting) or is_turned or not MOUNTED[name].names_its_frame:
            return mounting.frame
        return self.named.get((robot.name, name), "")

    def _pose(self, robot: Robot, frame: str) -> Floats | None:
        """The body from a frame."""
        if not frame:
            return None
        root, from_frame = self._root(frame)
        stated = self.bodies.get(robot.name) or str(robot.parameters.get("base_frame", ""))
        for body in [stated] if stated else [f"{robot.name}/base_link", "base_link"]:
            top, from_body = self._root(body)
            with np.errstate(all="ignore"):
                shift = from_body[:3, :3].T @ (from_frame - from_body)[:3, 3]
                if top == root and abs(shift).max() < _FARTHEST:
                    return np.column_stack([from_body[:3, :3].T @ from_frame[:3, :3], shift])
        return None

    def _root(self, frame: str) -> tuple[str, Floats]:
        frame, pose, seen = frame.lstrip("/"), np.eye(4), set[str]()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, step = self._parents[frame]
            with np.errstate(all="ignore"):
                pose = step @ pose
        return frame, pose


def _mounting(name: str, pose: Floats) -> dict[str, list[float]]:
    """The keys of a pose in TF, where a rangefinder looks along x. Unless that is down, it errs."""
    turn = pose[:3, :3]
    if name == "height":
        turn = turn @ _DOWN.T if turn[2, 0] < -0.5 else np.eye(3)
    pitch = math.atan2(-turn[2, 0], math.hypot(turn[0, 0], turn[1, 0]))
    yaw = math.atan2(turn[1, 0], turn[0, 0])
    rolled = from_rpy((0.0, pitch, yaw)).T @ turn
    rpy = math.atan2(rolled[2, 1], rolled[1, 1]), pitch, yaw
    return {"position": _rounded(pose[:3, 3]), "rpy": _rounded(rpy)}


def _rounded(values: Iterable[float]) -> list[float]:
    return [round(float(own), 6) + 0.0 for own in values]
