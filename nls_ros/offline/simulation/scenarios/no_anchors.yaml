# Eight multirotors roam with no anchors. Only their shape and their relative poses can be known.
format: 1
duration: 40
count: 8
path: roam
hall: [15, 15, 8]
rates: {imu: 100, ranges: 20}
swarm:
  ranging: {sigma: 0.1, bias_sigma: 0.05}
  robots:
    - name: uav
      motion: imu
      radios: [{id: r}]
      initial: {position_sigma: 0.5, yaw_sigma: 0.1}
