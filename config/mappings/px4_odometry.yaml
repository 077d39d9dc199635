# PX4's own estimate, from 1.14 on, as from optical flow. Its axes are forward, right, down.
# Do not use it on a robot whose autopilot is given this package's pose: that would count twice.
format: 1
sources:
  - kind: pose
    types: [px4_msgs/VehicleOdometry]
    topic: out/vehicle_odometry*
    time: timestamp_sample
    time_unit: us
    clock: device
    position: position
    orientation: q
    w_first: true
    body_axes: [x, -y, -z]
    world_axes: [x, -y, -z]
