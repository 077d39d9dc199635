# UAVs take off and fly at about the height of six level anchors, where ranges hardly show their z.
# Each has a barometer; --set rates.pressure=0 takes it away.
format: 1
duration: 30
count: 3
path: formation
hall: [20, 16, 5]
rates: {imu: 100, ranges: 20, pressure: 20}
swarm:
  anchors:
    - {id: a0, position: [0, 0, 2.5]}
    - {id: a1, position: [10, 0, 2.5]}
    - {id: a2, position: [20, 0, 2.5]}
    - {id: a3, position: [20, 16, 2.5]}
    - {id: a4, position: [10, 16, 2.5]}
    - {id: a5, position: [0, 16, 2.5]}
  robots:
    - name: uav
      motion: imu
      radios: [{id: r}]
