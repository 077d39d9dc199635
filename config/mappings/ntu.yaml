# Humatics P440 radios, as in the NTU VIRAL data set. Each antenna has a lever arm of its own, so
# each is a radio of the swarm file: 200_0 and 200_1 are the antennas of module 200. A responder's first antenna is
# plain 101, and its second 101_1. If a robot's module also responds, rename 200 to 200_0.
format: 1
sources:
  - kind: range
    types: [uwb_driver/UwbRange]
    from_id: "{requester_id}_{antenna:low4}"  # The field holds both ends' antennas.
    to_id: "{responder_id}{antenna:high4:,_1}"
    range: distance
    sigma: distance_err
