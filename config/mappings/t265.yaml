# A RealSense T265 through realsense-ros, which has already turned it to ROS's axes.
# Older drivers publish on odom/sample, and later ones on pose/sample.
format: 1
sources:
  - kind: pose
    types: [nav_msgs/Odometry]
    topic: "*/sample"
    position: pose.pose.position
    orientation: pose.pose.orientation
