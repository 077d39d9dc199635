# Six static radios in a row, each of which reaches only the next. The first is the time master.
format: 1
duration: 60
count: 5
starts: [[10, 0, 0], [20, 0, 0], [30, 0, 0], [40, 0, 0], [50, 0, 0]]
hall: [50, 1, 1]
radio_range: 15
rates: {ranges: 10}
uwb: {mode: exchanges, links: all, steady: true, host_jitter: 0.001}
swarm:
  dimensions: 2
  ranging: {stamp_sigma: 0.1, sigma: 0.06}  # The stamps' noise alone gives a range 0.061 m.
  anchors:
    - {id: a0, position: [0, 0, 0]}
  robots:
    - {name: node, radios: [{id: r}], motion: static, initial: {position_sigma: 0.1}}
