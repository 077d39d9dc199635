# One multirotor outdoors, with no anchor. Its receiver has no RTK, and its antenna is on a mast.
format: 1
duration: 90
count: 1
path: roam
hall: [30, 30, 10]
speed: 2
rates: {imu: 100, ranges: 0, fix: 10}
fix_sigma: 0.15
errors:
  imu: {accel_bias: [0.05, 0.25], gyro_bias: [0.003, 0.02]}
  fix: {slow_sigma: 1.0, slow_time: 30}
swarm:
  robots:
    - name: uav
      motion: imu
      radios: [{id: r}]
      initial: {position_sigma: 3.0}
      fix: {mounting: {position: [-0.3, 0, 0.25]}}
