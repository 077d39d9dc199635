"""An estimate in the frames of an autopilot. Needs no ROS."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nls_ros.maths.arrays import Quaternion
from nls_ros.maths.rotations import compose, from_yaw, quaternion_at, to_matrix
from nls_ros.swarm.estimate import Estimate

_HALF_TURN_ABOUT_X = (1.0, 0.0, 0.0, 0.0)  # Between forward, left, up and forward, right, down
_NED_FROM_ENU = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_NED, _FRD = 1, 2  # As px4_msgs/VehicleOdometry numbers its frames


def in_enu(estimate: Estimate, map_yaw: float) -> Estimate:
    """Turn an estimate to east, north, up. `map_yaw` is the angle from east to the map's x."""
    return _turned(estimate, from_yaw(map_yaw))


def px4_fields(estimate: Estimate, north_aligned: bool, has_heading: bool) -> dict[str, Any]:
    """A VehicleOdometry's fields. If `north_aligned`, the estimate is in east, north, up."""
    turned = _turned(estimate, _NED_FROM_ENU if north_aligned else _HALF_TURN_ABOUT_X)
    attitude = compose(quaternion_at(turned.orientation, 0), _HALF_TURN_ABOUT_X)
    world_from_body, variances = np.array(to_matrix(attitude)), turned.covariance.diagonal()
    in_body = world_from_body.T @ turned.covariance[6:, 6:] @ world_from_body
    of_attitude = {
        "q": np.roll(attitude, 1) * math.copysign(1.0, attitude[3]),
        "angular_velocity": estimate.angular_velocity * (1.0, -1.0, -1.0),
        "orientation_variance": in_body.diagonal(),
    }
    vectors = {
        "position": turned.position,
        "position_variance": variances[:3],
        "velocity": turned.velocity,
        "velocity_variance": variances[3:6],
    } | {name: own if has_heading else own * np.nan for name, own in of_attitude.items()}
    frame, time_us = _NED if north_aligned else _FRD, estimate.time_ns // 1000
    return {name: own.astype(np.float32) for name, own in vectors.items()} | {
        "timestamp": time_us,
        "timestamp_sample": time_us,
        "pose_frame": frame,
        "velocity_frame": frame,
    }


def _turned(estimate: Estimate, new_from_old: Quaternion) -> Estimate:
    """Express an estimate in another world frame with the same origin."""
    turn = np.array(to_matrix(new_from_old))
    all_three = np.kron(np.eye(3), turn)
    return replace(
        estimate,
        position=turn @ estimate.position,
        velocity=turn @ estimate.velocity,
        orientation=np.array(compose(new_from_old, quaternion_at(estimate.orientation, 0))),
        covariance=all_three @ estimate.covariance @ all_three.T,
    )
