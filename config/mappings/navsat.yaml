# Any satellite receiver. The swarm file needs a datum.
format: 1
usual_topic: fix
sources:
  - kind: fix
    types: [sensor_msgs/NavSatFix]
    unless: {status.status: -1}  # No fix
    latitude: latitude
    longitude: longitude
    altitude: altitude
    covariance: position_covariance
    default_sigma: 5.0  # m, for a receiver that states none
