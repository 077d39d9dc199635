# One tag that only listens, with no initial pose and no other sensor, among eight anchors.
# --set count=N adds tags, and --set swarm.motion=imu gives them IMUs.
format: 1
duration: 40
count: 1
path: roam
hall: [10, 10, 4]
grid: [2, 2, 2]
priors: false
rates: {ranges: 0, tdoa: 100}
swarm:
  ranging: {tdoa_sigma: 0.15}
  robots:
    - name: tag
      radios: [{id: t}]
