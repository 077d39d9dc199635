# PX4's UWB driver, its rangefinder, its attitude, and its IMU, whose axes are forward, right, down.
# Ids are MAC addresses, in decimal.
format: 1
sources:
  - kind: range
    types: [px4_msgs/SensorUwb]
    time: timestamp
    time_unit: us
    clock: device
    where: {status: 0, nlos: 0}
    from_id: "{mac}"
    to_id: "{mac_dest}"
    range: distance
  - kind: imu
    types: [px4_msgs/SensorCombined]
    time: timestamp
    time_unit: us
    clock: device
    acceleration: accelerometer_m_s2
    angular_velocity: gyro_rad
    body_axes: [x, -y, -z]
  - kind: height
    types: [px4_msgs/DistanceSensor]
    time: timestamp
    time_unit: us
    clock: device
    where: {orientation: 25}  # Downward
    unless: {signal_quality: 0}
    distance: current_distance
    least: min_distance
    most: max_distance
  - kind: heading
    types: [px4_msgs/VehicleAttitude]
    time: timestamp_sample
    time_unit: us
    clock: device
    orientation: q
    w_first: true
    body_axes: [x, -y, -z]
    world_axes: [y, x, -z]  # North, east, down
    of_autopilot: true
