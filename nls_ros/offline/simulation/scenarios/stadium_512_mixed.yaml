# Win et al., section V-C: stadium_512, where half of the IMUs are three times better, and half
# three times worse.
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
  scheduler:
    activation: distributed
    prioritization: random
    ranges: 6
    channels: 16
    reach: 52
    hold: 0.5  # The paper does not give it. This saves about as many ranges as it reports.
  robots:
    - &fine
      name: fine
      radios: [{id: f}]
      initial: {position_sigma: 1, velocity_sigma: 0, yaw_sigma: 0, tilt_sigma: 0}
      acceleration_noise: 0.894
      imu: &imu
        accel_noise: 7.379e-6
        gyro_noise: 3.801e-4
        accel_bias_sigma: 0
        gyro_bias_sigma: 0
        accel_bias_walk: 0
        gyro_bias_walk: 0
        integrating: true
        detect_rest: false
    - <<: *fine
      name: coarse
      radios: [{id: c}]
      imu: {<<: *imu, accel_noise: 6.708e-5, gyro_noise: 3.354e-3}
