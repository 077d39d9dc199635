# Samonaki, section 5.1, as robots: fifty stand still among nine anchors, and range once a second.
# Each knows its place only to 25 m. `nls reproduce static_50` has the thesis' single round.
format: 1
duration: 5
settling_time: 3
count: 50
path: model
hall: [50, 50, 1]
scatter: [[0, 0, 0], [50, 50, 0]]
radio_range: 20
rates: {ranges: 1}
uwb: {links: all}
swarm:
  learn: false
  dimensions: 2
  estimator: spawn
  ranging: {sigma: 1, bias_sigma: 0}
  agent: {max_peers: 40}
  anchors:
    - {id: a0, position: [0, 0, 0]}
    - {id: a1, position: [25, 0, 0]}
    - {id: a2, position: [50, 0, 0]}
    - {id: a3, position: [0, 25, 0]}
    - {id: a4, position: [25, 25, 0]}
    - {id: a5, position: [50, 25, 0]}
    - {id: a6, position: [0, 50, 0]}
    - {id: a7, position: [25, 50, 0]}
    - {id: a8, position: [50, 50, 0]}
  robots:
    - {name: node, radios: [{id: r}], motion: static, initial: {position_sigma: 25}}
