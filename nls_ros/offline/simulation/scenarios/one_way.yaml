# Samonaki, section 4, with real crystals: robots stand still and only broadcast. Each knows its
# place to 10 m, and nothing of its clock. Most hear too few of the wired anchors to place them.
format: 1
duration: 6
settling_time: 3
count: 12
path: model
hall: [30, 30, 1]
scatter: [[2, 2, 0], [28, 28, 0]]
radio_range: 22
rates: {ranges: 0, broadcasts: 10}
uwb: {mode: bursts, links: all}
swarm:
  learn: false
  dimensions: 2
  estimator: gbp
  bp: {clocks: joint}
  time_masters: [a0, a1, a2, a3, a4]
  masters_wired: true
  anchors:
    - {id: a0, position: [0, 0, 0]}
    - {id: a1, position: [30, 0, 0]}
    - {id: a2, position: [30, 30, 0]}
    - {id: a3, position: [0, 30, 0]}
    - {id: a4, position: [15, 15, 0]}
  robots:
    - {name: node, radios: [{id: r}], motion: static, initial: {position_sigma: 10}}
