# Two drones with visual odometry, two with an IMU alone, and two rovers with wheels and an IMU.
# Only the rovers reach the anchors, so the drones' positions rest on theirs.
format: 1
duration: 40
counts: [2, 2, 2]
path: roam
hall: [14, 12, 5]
carried: {pose: [camera*], odometry: [rover*]}
rovers: [rover*]
rates: {imu: 100, odometry: 50, pose: 30, ranges: 20}
uwb: {anchored: [rover*]}
errors:
  odometry: {scale: [0.97, 1.03], yaw_rate_scale: [0.95, 1.05]}
  pose: {scale_error: [0.01, 0.01], jumps: [20]}
swarm:
  ranging: {sigma: 0.1, bias_sigma: 0.05}
  anchors:
    - {id: a0, position: [-1, -1, 0.3]}
    - {id: a1, position: [15, -1, 4.5]}
    - {id: a2, position: [15, 13, 0.3]}
    - {id: a3, position: [-1, 13, 4.5]}
    - {id: a4, position: [7, -1, 2.5]}
    - {id: a5, position: [7, 13, 3.5]}
  robots:
    - {name: camera, motion: imu, radios: [{id: c}], initial: {position_sigma: 0.3, yaw_sigma: 0.1}}
    - {name: uav, motion: imu, radios: [{id: u}], initial: {position_sigma: 0.3, yaw_sigma: 0.1}}
    - {name: rover, motion: imu, radios: [{id: r}], initial: {position_sigma: 0.3, yaw_sigma: 0.1}}
