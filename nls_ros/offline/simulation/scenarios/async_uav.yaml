# Cong et al., section VI-B: 45 UAVs circle one vertical, 23 to the left and 22 to the right.
# Five of them know where they are.
format: 1
duration: 50
settling_time: 5
counts: [3, 2, 20, 20]
path: model
hall: [600, 600, 800]
scatter: [[100, 100, 300], [600, 600, 800]]
prior_errors: uniform
radio_range: 10000
rates: {ranges: 5}
uwb: {links: nearest, nearest: 5}
fix_sigma: 0.001
channel: {air: {power: 0.5, path_loss_exponent: 2, silence_distance: 20}}
swarm:
  learn: false
  ranging: {sigma: 0.1, bias_sigma: 0, curvature_weight: 20}
  agent: {degraded_sigma: 3, lost_sigma: 10}
  joint: {second_order: true}
  robots:
    - &anchor
      name: left_anchor
      mobile_anchor: true
      radios: [{id: la}]
      motion: drift
      drift: {model: rotation, parameters: {rate: 0.1}}
      diffusion: 1
      typical_speed: 40
      acceleration_noise: 2  # For the bend of a path: up to 8 m/s², over 0.1 s
      initial: {position_sigma: 0.001}
    - <<: *anchor
      name: right_anchor
      radios: [{id: ra}]
      drift: &right {model: rotation, parameters: {rate: -0.1}}
    - &uav
      <<: *anchor
      name: left
      mobile_anchor: false
      radios: [{id: l}]
      initial: {position_sigma: 28.868}  # Anywhere in a cube of 100 m
    - <<: *uav
      name: right
      radios: [{id: r}]
      drift: *right
