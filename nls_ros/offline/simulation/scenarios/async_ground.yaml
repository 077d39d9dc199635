# Cong et al., section VI-A: 25 nodes take random walks, and five of them know where they are.
format: 1
duration: 50
settling_time: 2
counts: [5, 20]
path: model
hall: [60, 60, 1]
scatter: [[0, 0, 0], [60, 60, 0]]
prior_errors: uniform
radio_range: 1000
rates: {ranges: 5}
uwb: {links: nearest, nearest: 5}
fix_sigma: 0.001
channel: {air: {}}  # Appendix C
swarm:
  learn: false
  dimensions: 2
  ranging: {sigma: 0.1, bias_sigma: 0}
  robots:
    - &node
      name: anchor
      mobile_anchor: true
      radios: [{id: a}]
      motion: brownian
      diffusion: 1
      initial: {position_sigma: 0.001}
    - <<: *node
      name: user
      mobile_anchor: false
      radios: [{id: r}]
      initial: {position_sigma: 2.8868}  # Anywhere in a square of 10 m
