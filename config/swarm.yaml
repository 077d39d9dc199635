# Two drones and a rover in a 6 x 6 x 3 m room. docs/reference/swarm-file.md has the keys.
format: 1
anchors:            # At two heights, so that ranges tell above from below
  - {id: a0, position: [0, 0, 0.2]}
  - {id: a1, position: [6, 0, 3.0]}
  - {id: a2, position: [6, 6, 0.2]}
  - {id: a3, position: [0, 6, 3.0]}
robots:
  - name: uav0
    motion: imu
    radios:
      - {id: r0, offset: [0.15, 0, 0]}
    initial: {position: [1, 2, 0], position_sigma: 0.5, yaw: 0.0, yaw_sigma: 0.1}
  - name: uav1      # With no `initial`, it finds its position from the anchors.
    motion: constant_velocity
    radios:
      - {id: r1}
  - name: rover
    motion: odometry
    radios:
      - {id: r2, offset: [0, 0, 0.3]}
    initial: {position: [4, 2, 0], yaw: 1.57}
