# Parameters for robot.launch.py's params_file, at their defaults. docs/reference/ros.md has them all.
/**:
  ros__parameters:
    rate: 50.0
    map_frame: map
    tf: base_link                     # Or odom, where another node publishes odom to base_link
