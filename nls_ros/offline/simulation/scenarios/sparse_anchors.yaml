# Twelve multirotors roam a long hall. About a third of them reach the anchors at one end.
format: 1
duration: 40
count: 12
path: roam
hall: [40, 20, 10]
radio_range: 16
rates: {imu: 100, ranges: 20}
swarm:
  ranging: {sigma: 0.1, bias_sigma: 0.05}
  anchors:
    - {id: a0, position: [0, 0, 0]}
    - {id: a1, position: [0, 20, 0]}
    - {id: a2, position: [0, 0, 10]}
    - {id: a3, position: [0, 20, 10]}
    - {id: a4, position: [0, 10, 5]}
  robots:
    - name: uav
      motion: imu
      radios: [{id: r}]
      initial: {position_sigma: 0.5, yaw_sigma: 0.1}
