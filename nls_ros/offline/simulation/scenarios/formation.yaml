# Six multirotors take off in a ring, which turns as it tours a hall with an anchor in each corner.
format: 1
duration: 30
count: 6
path: formation
hall: [14, 14, 5]
rates: {imu: 100, ranges: 20}
gazebo:
  walls:
    - {start: [1, 11.5], end: [3.5, 11.5], height: 3}
    - {start: [11, 12.5], end: [13.5, 10], height: 3}
swarm:
  ranging: {sigma: 0.1, bias_sigma: 0.05}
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
