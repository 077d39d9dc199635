# Parameters for robot.launch.py's params_file, at their defaults. docs/reference/ros.md has them all.
/**:
  ros__parameters:
    rate: 50.0
    map_frame: map
    tf: base_link                     # Or odom, where another node publishes odom to base_link
    imu_position: [0.0, 0.0, 0.0]     # m, in the body frame
    imu_rpy: [0.0, 0.0, 0.0]          # rad; [3.14159, 0.0, 0.0] for forward, right, down
    height_position: [0.0, 0.0, 0.0]  # m, of the rangefinder in the body frame
    imu_latency: 0.0                  # s, from the measurement to its stamp
    range_latency: 0.0
