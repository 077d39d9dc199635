# Two multirotors that know their pads but not their headings, with compasses in a hall of steel.
# --set swarm.map_yaw=null leaves the angle from east to the map's x to be estimated.
format: 1
duration: 40
count: 2
path: roam
hall: [12, 12, 4]
grid: [2, 2, 2]
rest: 4
headings: false
rates: {imu: 100, ranges: 10, heading: 20}
errors:
  ranging: {antenna_delay: [0.1, 0.3], link_sigma: 0.05}
  imu: {accel_bias: [0.05, 0.25], gyro_bias: [0.003, 0.02]}
  heading: {field_sigma: 0.04, hard_iron: [0, 0.05]}
swarm:
  map_yaw: 2.0
  robots:
    - name: uav
      motion: imu
      radios: [{id: r, offset: [0.15, 0, 0.05]}]
