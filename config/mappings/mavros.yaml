# An autopilot's own sensors, through MAVROS, which has already turned them to ROS's axes.
# Its fused position is left out, since that may rest on this package's estimate.
format: 1
sources:
  - kind: imu
    types: [sensor_msgs/Imu]
    topic: imu/data_raw
    acceleration: linear_acceleration
    angular_velocity: angular_velocity
  - kind: height
    types: [sensor_msgs/Range]
    topic: rangefinder/rangefinder
    distance: range
    least: min_range
    most: max_range
  - kind: heading
    types: [sensor_msgs/Imu]
    topic: mavros/imu/data
    orientation: orientation
    of_autopilot: true
