# Win et al., sections V-A and V-B: 512 UAVs in a 120 m cube, with 27 anchors on a grid.
# Their noises are per reading, so a density here is theirs times the root of 0.05 s.
format: 1
duration: 60
settling_time: 15
count: 512
path: drag
hall: [120, 120, 120]
grid: [3, 3, 3]
radio_range: 52
rates: {imu: 20}
swarm:
  learn: false
  estimator: spbp
  gravity: 0
  ranging: {sigma: 0.1, bias_sigma: 0}
  spbp: {step: 0.05, broadcast: asked}
  joint: {step: 0.05, neighbours: 8}
  scheduler: {activation: tdma, prioritization: random, ranges: 6, channels: 16, reach: 52}
  robots:
    - name: uav
      radios: [{id: r}]
      initial: {position_sigma: 1, velocity_sigma: 0, yaw_sigma: 0, tilt_sigma: 0}
      acceleration_noise: 0.894
      imu:
        accel_noise: 2.236e-5
        gyro_noise: 1.118e-3
        accel_bias_sigma: 0
        gyro_bias_sigma: 0
        accel_bias_walk: 0
        gyro_bias_walk: 0
        integrating: true
        detect_rest: false
