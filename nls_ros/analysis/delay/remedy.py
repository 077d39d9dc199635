"""Put a delay into words, with the key of the swarm file that mends it."""

from nls_ros.analysis.delay.evidence import LEARNT_S
from nls_ros.swarm.config import Robot
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.figures import Figure

_SENSORS = {"imu": "the IMU's readings", "odometry": "the odometry's readings"}


def delay_figure(robot: Robot, lag_s: float) -> Figure:
    """What mends a motion sensor that is later than stated by a lag, or else earlier."""
    motion, ranges = (
        (f"{robot.motion}.delay", robot.motion_delay),
        ("range_delay", robot.range_delay),
    )
    (key, late_s), (early_key, early_s) = (motion, ranges) if lag_s > 0 else (ranges, motion)
    delay_s = late_s + abs(lag_s)
    if early_s > 0 and early_s > abs(lag_s) - LEARNT_S:  # Too much was stated of the other.
        key, delay_s = early_key, max(early_s - abs(lag_s), 0.0)
    return Figure(key, round(delay_s, 2), robot.name)


def delay_fault(robot: Robot, lag_s: float) -> Fault:
    """The fault of such a robot."""
    names = (_SENSORS[robot.motion], "the ranges")
    late, early = names if lag_s > 0 else names[::-1]
    text = f"{late} are stamped {abs(lag_s):.2f} s later than {early}"
    if robot.motion_delay or robot.range_delay:
        text += ", once the stated delays are taken off"
    key, delay_s, *_ = delay_figure(robot, lag_s)
    remedy = f"Set `{key}: {delay_s:.2f}` for {robot.name}, or mend the driver's stamps."
    return fault("delay", robot.name, text, remedy)
