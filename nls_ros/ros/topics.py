"""Topic names and qualities of service. Names are relative to a robot's namespace.

An onboard sensor's topic is its name.
"""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

IMU = "imu"
ODOMETRY_IN = "odom"
VISUAL_ODOMETRY = "visual_odom"
RANGE = "uwb/range"
EXCHANGE = "uwb/exchange"
BURST = "uwb/burst"
PASSIVE = "uwb/passive"
GLOBAL_TIME = "uwb/global_time"
TDOA = "uwb/tdoa"
UWB = (RANGE, EXCHANGE, BURST, PASSIVE, GLOBAL_TIME, TDOA)
BEARING = "bearing"
INITIAL_POSE = "initialpose"
TRUTH = "truth"
POSE = "nls/pose"
BOUND = "nls/bound"
ODOMETRY_OUT = "nls/odometry"
NEIGHBOURS = "nls/neighbours"
CLOCK = "nls/clock"
STATUS = "nls/status"
NEXT_TICK = "nls/next_tick"  # On simulated time, which waits for it
CONTROLLER_TICK = "controller/next_tick"
REQUEST = "nls/ranging_request"
ADVERT = "/nls/advert"
QUERY = "/nls/query"
RESET = "nls/reset"  # A service
BEACON = "/nls/beacon"
START = "/nls/start"
MARKERS = "/nls/markers"
TF = "/tf"
TF_STATIC = "/tf_static"
DIAGNOSTICS = "/diagnostics"

# A best-effort subscriber matches any publisher, and a reliable publisher any subscriber.
BEST_EFFORT = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)
SIMULATED_TIME = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
# A subscriber that asks for this too is sent the last few messages as soon as it connects.
LATCHED = QoSProfile(
    depth=10, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
STATIC = QoSProfile(  # As tf2's listener asks for
    depth=100, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def belief(robot: str, estimator: str) -> str:
    """Absolute, because the other robots must find it from the robot's name alone."""
    return f"/{robot}/nls/belief/{estimator}"


def clock_belief(robot: str) -> str:
    return belief(robot, "clock")
