"""Put a delay into words, with the key of the swarm file that mends it."""

from nls_ros.analysis.delay.evidence import LEARNT_S
from nls_ros.swarm.config import Robot
from nls_ros.swarm.faults import Fault, fault

_SENSORS = {"imu": "the IMU's readings", "odometry": "the odometry's readings"}


def delay_fault(robot: Robot, lag_s: float) -> Fault:
    """The fault of a robot whose motion sensor is later than stated by a lag, or else earlier."""
    sensor = robot.imu if robot.motion == "imu" else robot.odometry
    motion = (_SENSORS[robot.motion], f"{robot.motion}.delay", sensor.delay)
    ranges = ("the ranges", "range_delay", robot.range_delay)
    late, early = (motion, ranges) if lag_s > 0 else (ranges, motion)
    (late_name, key, late_s), (early_name, early_key, early_s) = late, early
    text = f"{late_name} are stamped {abs(lag_s):.2f} s later than {early_name}"
    if late_s or early_s:
        text += ", once the stated delays are taken off"
    delay_s = late_s + abs(lag_s)
    if early_s > 0 and early_s > abs(lag_s) - LEARNT_S:  # Too much was stated of the other.
        key, delay_s = early_key, max(early_s - abs(lag_s), 0.0)
    remedy = f"Set `{key}: {delay_s:.2f}` for {robot.name}, or mend the driver's stamps."
    return fault("delay", robot.name, text, remedy)
