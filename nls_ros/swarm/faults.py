"""What can be wrong with a set-up, and what to do about it. docs/check.md lists the kinds."""

from dataclasses import dataclass

REMEDIES = {
    "delay": "State the delay in the swarm file, or mend the driver's stamps.",
    "absent": "Start its driver, and check the topic's name and type and the robot's `motion`.",
    "silent": "Check its driver, its cable and its power.",
    "stamps": "Stamp with the node's clock in the driver; for a recording, set use_sim_time.",
    "invalid": "Mend the driver or the mapping that gives these values.",
    "dropping": "Look at the driver's output, and at its rate and its stamps.",
    "unknown radio": "Add the id to the swarm file, or correct it there or in the driver.",
    "swarm file": "Give every robot the same swarm file.",
    "frozen": "Restart its driver, and have it publish a reading only when there is a new one.",
    "anchor frame": "Give the anchors' positions in a right-handed frame with z up.",
    "frame": "Publish it on /tf_static, or check its name and the parameter base_frame.",
    "imu": "Give the raw readings, with gravity, in m/s² and with z up.",
    "odometry": "Give the twist in the body frame, in m/s and rad/s.",
    "pose": "Give the body's pose in m, in a level and right-handed frame with z up.",
    "at odds": "Check the sensor's unit and frame.",
    "heading": "Correct `initial.yaw`, or leave it out.",
    "swapped robots": "Check each robot's radio ids, and put it on its own pad.",
    "swapped anchors": "Exchange their ids or their positions in the swarm file.",
    "anchor": "Measure its position again or run `nls survey`, and clear its line of sight.",
    "range bias": "Run `nls calibrate`, and check the radios' antenna delays.",
    "anchors": "Check their positions, their ids and the ranges' unit; run `nls survey`.",
    "mirror": "Give heights or an initial position, or mount an anchor at another height.",
    "misfit": "Look for obstacles, and for a loose or failing sensor.",
    "host clock": "Keep the hosts' clocks within 10 ms of each other, as chrony does.",
    "peer": "Check its node and the network, and that both have one domain and estimator.",
    "overconfident": "Use the estimator joint, or spbp with fusion: conservative.",
    "time jump": "Let the host get its time before the node starts.",
    "reset": "Unless the robot was carried, check its initial pose and its sensors.",
    "not ready": "Mend the other faults first; then give it more ranges, or an initial pose.",
    "slow": "Install Numba.",
    "no node": "Start its localizer, and check its namespace and ROS_DOMAIN_ID.",
    "log": "Correct the file, or the swarm file.",
}


@dataclass(frozen=True, slots=True)
class Fault:
    """A fault of a set-up. Its kind and subject stay the same while it lasts; its text may not."""

    kind: str
    subject: str  # The sensor, radio, robot or cause that it is about, if any
    text: str
    remedy: str


def fault(kind: str, subject: str, text: str, remedy: str = "") -> Fault:
    """Make a fault, with the usual remedy of its kind unless another is given."""
    return Fault(kind, subject, text, remedy or REMEDIES[kind])
