# One robot that moves as its motion model says, to test that its covariance is honest.
# Choose the model with --set swarm.motion=NAME.
format: 1
duration: 15
path: model
hall: [20, 20, 10]
rates: {imu: 100, odometry: 50, ranges: 30}
swarm:
  ranging: {sigma: 0.1, bias_sigma: 0.05}
  anchors:
    - {id: a0, position: [-10, -10, -12]}
    - {id: a1, position: [30, -10, 22]}
    - {id: a2, position: [30, 30, -12]}
    - {id: a3, position: [-10, 30, 22]}
    - {id: a4, position: [10, -15, 5]}
    - {id: a5, position: [10, 10, 30]}
  robots:
    - name: robot
      motion: imu
      radios: [{id: front, offset: [0.2, 0, 0.05]}, {id: back, offset: [-0.2, 0.1, 0]}]
      initial: {position_sigma: 0.5, yaw_sigma: 0.1, velocity_sigma: 0.3}
      acceleration_noise: 0.2
      diffusion: 0.3
      yaw_diffusion: 0.05
