# Three ground robots with six radios each and nothing else: no anchors and no motion sensor.
# All pairs range once a second, and the robots often turn by a radian meanwhile.
format: 1
duration: 40
count: 3
path: model
hall: [6, 6, 1]
rates: {ranges: 1}
uwb: {links: all, together: true}
errors:
  ranging: {link_sigma: 0.05, blocked: {share: 0.05}}
swarm:
  dimensions: 2
  robots:
    - name: rover
      radios:
        - {id: a, offset: [0.28, 0.16, 0]}
        - {id: b, offset: [0, 0.32, 0]}
        - {id: c, offset: [-0.28, 0.16, 0]}
        - {id: d, offset: [-0.28, -0.16, 0]}
        - {id: e, offset: [0, -0.32, 0]}
        - {id: f, offset: [0.28, -0.16, 0]}
      initial: {position_sigma: 0.3, yaw_sigma: 0.1, velocity_sigma: 0.05}
      acceleration_noise: 0.03
      yaw_diffusion: 0.7
