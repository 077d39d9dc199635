# Meyer et al., section VI-A: four anchors, two of them time masters, and eight mobiles.
# The paper draws its layout; here the anchors are at the corners of a 50 m square.
format: 1
duration: 24
settling_time: 2
count: 8
path: model
hall: [50, 50, 1]
starts: [[25, 25, 0], [25, 25, 0], [25, 25, 0], [25, 25, 0],
         [25, 5, 0], [45, 25, 0], [25, 45, 0], [5, 25, 0]]
radio_range: 37.5
rates: {ranges: 5}
uwb: {mode: bursts, packets: [10, 10], links: all, together: true, clock_step: 0.2}
swarm:
  learn: false
  dimensions: 2
  ranging: {stamp_sigma: 0.2997, sigma: 0.001, bias_sigma: 0}  # 1 ns on each stamp, and no more
  clock: {skew_sigma: 150, skew_noise: 10, phase_noise: 1000, ramp_sigma: 0, adapt: false}
  time_masters: [a0, a1]
  masters_wired: true
  spbp: {step: 0.2}
  joint: {step: 0.2}
  anchors:
    - {id: a0, position: [0, 0, 0], clock: {skew_sigma: 0, skew_noise: 0, phase_noise: 0}}
    - {id: a1, position: [50, 50, 0]}
    - {id: a2, position: [50, 0, 0]}
    - {id: a3, position: [0, 50, 0]}
  robots:
    - name: device
      radios: [{id: r}]
      motion: constant_velocity
      acceleration_noise: 0.134  # 0.3 m/s², held for 0.2 s at a time
      initial: {position_sigma: 3, velocity_sigma: 1}
