# The topics that the localizer node takes, each in its robot's namespace, and `truth` beside them.
format: 1
sources:
  - kind: range
    types: [nls_ros/Range]
    from_id: "{from_id}"
    to_id: "{to_id}"
    range: range
    sigma: sigma
  - kind: exchange
    types: [nls_ros/Exchange]
    from_id: "{from_id}"
    to_id: "{to_id}"
    ticks: [tx1, rx1, tx2, rx2, tx3, rx3]
  - kind: bearing
    types: [nls_ros/Bearing]
    from_id: "{from_id}"
    to_id: "{to_id}"
    azimuth: azimuth
    elevation: elevation
    sigma: sigma
  - kind: tdoa
    types: [nls_ros/Tdoa]
    listener_id: "{listener_id}"
    first_id: "{first_id}"
    second_id: "{second_id}"
    difference: difference
    sigma: sigma
  - kind: imu
    types: [sensor_msgs/Imu]
    not_topic: heading
    acceleration: linear_acceleration
    angular_velocity: angular_velocity
  - kind: fix
    types: [geometry_msgs/PoseWithCovarianceStamped]
    topic: fix
    position: pose.pose.position
    variance: pose.covariance[0]
  - kind: truth
    types: [geometry_msgs/PoseStamped, nav_msgs/Odometry]
    topic: "*truth"
    position: pose.pose.position|pose.position
    orientation: pose.pose.orientation|pose.orientation
  - kind: odometry
    types: [nav_msgs/Odometry]
    topic: odom
    velocity: twist.twist.linear
    angular_velocity: twist.twist.angular
  - kind: pose
    types: [nav_msgs/Odometry]
    topic: visual_odom
    position: pose.pose.position
    orientation: pose.pose.orientation
  - kind: height
    types: [sensor_msgs/Range]
    topic: height
    distance: range
    least: min_range
    most: max_range
  - kind: pressure
    types: [sensor_msgs/FluidPressure]
    topic: pressure
    values: [fluid_pressure]
  - kind: heading
    types: [sensor_msgs/Imu]
    topic: heading
    unless: {"orientation_covariance[0]": -1}  # No orientation
    orientation: orientation
