"""The example controller, as a real node."""

from nls_ros.gazebo.routes import COMMAND
from nls_ros.ros.launch.plan import Process


def test_it_steers_while_ready_and_else_hovers(rig):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry

    from nls_ros import msg
    from nls_ros.ros import topics

    rig.processes.start(Process("controller", "robot0", {"centre": [0.0, 0.0, 0.0]}))
    commands = rig.listen(TwistStamped, f"/robot0/{COMMAND}")
    statuses = rig.node.create_publisher(msg.Status, f"/robot0/{topics.STATUS}", topics.LATCHED)
    estimates, estimate = rig.talk(Odometry, f"/robot0/{topics.ODOMETRY_OUT}"), Odometry()
    estimate.header.stamp.sec = 2  # The slot is above it by now.

    def climbs():
        return bool(commands) and commands[-1].twist.linear.z > 0

    for state in ("ready", "degraded", "ready", "lost"):
        statuses.publish(msg.Status(state=state))
        wanted = state == "ready"
        rig.until(lambda wanted=wanted: climbs() == wanted, lambda: estimates.publish(estimate), 30)
    assert commands[-1].twist == TwistStamped().twist
