# OpenVINS. The pose is that of its IMU, so give pose.mounting unless that has the body's axes.
format: 1
sources:
  - kind: pose
    types: [nav_msgs/Odometry]
    topic: odomimu
    position: pose.pose.position
    orientation: pose.pose.orientation
