# A mixed swarm: nls simulate config/scenario.yaml --out out/mixed. docs/reference/scenarios.md has every key.
format: 1
duration: 20
count: 6            # Made from the three robots below in turn: uav0, rover1, tag2, uav3...
path: roam
hall: [15, 10, 4]
rates: {imu: 200, odometry: 50, ranges: 25, height: 10}
outlier_share: 0.02
swarm:
  anchors:
    - {id: a0, position: [-1, -1, 0]}
    - {id: a1, position: [16, -1, 4]}
    - {id: a2, position: [16, 11, 0]}
    - {id: a3, position: [-1, 11, 4]}
  robots:
    - name: uav
      motion: imu
      radios: [{id: left, offset: [0, 0.2, 0]}, {id: right, offset: [0, -0.2, 0]}]
    - name: rover
      motion: odometry
      radios: [{id: mast, offset: [0, 0, 0.4]}]
    - name: tag
      motion: constant_velocity
      radios: [{id: t}]
