# Six multirotors take off in a ring, which turns as it tours a hall with an anchor in each corner.
# Their radios were never calibrated and their IMUs are cheap, and they are told of neither.
format: 1
duration: 30
count: 6
path: formation
hall: [14, 14, 5]
rates: {imu: 100, ranges: 20}
errors:  # --set errors.size=0 takes them away.
  ranging:
    antenna_delay: [0.1, 0.3]
    scale: 1.003
    link_sigma: 0.05
    blocked: {share: 0.05}
    delay: 0.03
  imu:
    accel_vibration: 0.06
    gyro_vibration: 0.006
    accel_bias: [0.05, 0.25]
    gyro_bias: [0.003, 0.02]
    scale_error: [0, 0.01]
    tilt: [0.017, 0.035]  # 1° to 2°
gazebo:
  walls:
    - {start: [1, 11.5], end: [3.5, 11.5], height: 3}
    - {start: [11, 12.5], end: [13.5, 10], height: 3}
swarm:
  anchors:
    - {id: a0, position: [0, 0, 0.2]}
    - {id: a1, position: [14, 0, 0.2]}
    - {id: a2, position: [14, 14, 0.2]}
    - {id: a3, position: [0, 14, 0.2]}
    - {id: a4, position: [0, 0, 5]}
    - {id: a5, position: [14, 0, 5]}
    - {id: a6, position: [14, 14, 5]}
    - {id: a7, position: [0, 14, 5]}
  robots:
    - name: uav
      motion: imu
      radios: [{id: r, offset: [0.15, 0, 0.05]}]
      initial: {position_sigma: 0.5, yaw_sigma: 0.1}
