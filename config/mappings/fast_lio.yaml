# FAST-LIO's lidar odometry. Its frame is that of its IMU at the start, so start the robot level.
format: 1
sources:
  - kind: pose
    types: [nav_msgs/Odometry]
    topic: Odometry
    position: pose.pose.position
    orientation: pose.pose.orientation
