# Loco positioning in the mode TDoA 2, from two Crazyswarm2 log topics, with these variables in order:
#   tdoa_a: tdoa2.d7-0, tdoa2.d0-1, tdoa2.d1-2, tdoa2.d2-3
#   tdoa_b: tdoa2.d3-4, tdoa2.d4-5, tdoa2.d5-6, tdoa2.d6-7
# dA-B is the distance to the anchor B less that to A. The tag is the first radio of the topic's robot.
format: 1
sources:
  - &first_four
    kind: tdoa
    types: [crazyflie_interfaces/LogDataGeneric]
    topic: tdoa_a
    each: values
    first_id: "{index:7,0,1,2}"
    second_id: "{index}"
    difference: item
    unless: {item: 0}   # Two anchors that have never been heard in turn
    drop_repeats: true  # The last difference is logged until there is a new one.
  - <<: *first_four
    topic: tdoa_b
    first_id: "{index:3,4,5,6}"
    second_id: "{index:4,5,6,7}"
