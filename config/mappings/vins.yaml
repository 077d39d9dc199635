# VINS-Mono and VINS-Fusion. The pose is that of their IMU, so give pose.mounting unless that has
# the body's axes. For a topic in another namespace, name it in full.
format: 1
sources:
  - kind: pose
    types: [nav_msgs/Odometry]
    topic: vins_estimator/odometry
    position: pose.pose.position
    orientation: pose.pose.orientation
