"""A flight in the room: robot0 leaves its pad, turns, and hovers, while its neighbours stand."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.api import Range
from nls_ros.logs.log import Log, Series
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.samples import SECOND
from room import room

PAD, HOVER = (1.0, 1.0, 0.3, 0.0), (4.2, 3.2, 1.5, math.pi / 2)  # x, y, z and yaw; 4.1 m apart
STANDS = ([5.5, 0.5, 0.2], [0.5, 5.5, 0.4], [3.0, 3.0, 2.9])
PX4 = {"kind": "px4", "package": "driver_msgs"}
IMU_NS = SECOND // 50
TAKE_OFF = (2, HOVER)
_MOVE_S = 4


def hovering(seconds, moves=(TAKE_OFF,), neighbours=1, keep=lambda sample: True, seed=0, **keys):
    """Each move is its time and the pose that it ends at. Motors shake the IMU off the pad."""
    random = np.random.default_rng(seed)
    drone = {
        "motion": "imu",
        "initial": {"position": list(PAD[:3]), "yaw": PAD[3]},
        "autopilot": PX4,
    }
    others = [{"motion": "static", "initial": {"position": own}} for own in STANDS[:neighbours]]
    swarm = room(drone | keys, *others)
    times_ns = np.arange(0, seconds * SECOND + 1, IMU_NS)
    poses, rates, accelerations = _path(times_ns / SECOND, moves)
    attitudes = Rotation.from_rotvec(np.outer(poses[:, 3], [0, 0, 1]))
    forces = attitudes.inv().apply(accelerations[:, :3] + [0, 0, GRAVITY])
    flying = abs(poses - PAD).max(axis=1, keepdims=True) > 1e-9
    noise = random.normal(size=(len(poses), 6)) * ([0.02] * 3 + [0.002] * 3)
    noise += flying * np.outer((-1) ** np.arange(len(poses)), [0.5] * 3 + [0] * 3)
    readings = np.column_stack([forces, rates[:, 3:] * [0, 0, 1]]) + noise
    ranges = []
    for time_ns, pose in zip(times_ns[::5].tolist(), poses[::5], strict=True):
        radios = {f"r{i}": place for i, place in enumerate([pose[:3], *STANDS[:neighbours]])}
        ends = {anchor.id: anchor.position for anchor in swarm.anchors} | radios
        ranges += [
            Range(time_ns, near, far, math.dist(ends[near], ends[far]) + random.normal(0, 0.05))
            for near in radios
            for far in ends
            if far != near
        ]
    truth = Series(times_ns, np.column_stack([poses[:, :3], attitudes.as_quat()]))
    sensors = {"robot0": {"imu": Series(times_ns, readings)}}
    return Log(swarm, list(filter(keep, ranges)), sensors, {"robot0": truth})


def only_peers_range(sample):
    """With this, robot0 is only ever the `to` of a range."""
    return sample.from_id != "r0"


def _path(seconds, moves):
    poses, last = np.tile(PAD, (len(seconds), 1)), PAD
    rates, accelerations = np.zeros((2, *poses.shape))
    for start, pose in moves:
        angle = math.tau * np.clip((seconds - start) / _MOVE_S, 0, 1)
        way, last = np.subtract(pose, last), pose
        poses += np.outer((angle - np.sin(angle)) / math.tau, way)
        rates += np.outer((1 - np.cos(angle)) / _MOVE_S, way)
        accelerations += np.outer(math.tau * np.sin(angle) / _MOVE_S**2, way)
    return poses, rates, accelerations
