# The DECAR group's modules. Each message gives a range and its raw stamps; an agent uses one.
# The swarm file needs ranging: {protocol: ds_twr_responder, counter_bits: 32}.
format: 1
usual_topic: uwb/range
sources:
  - kind: range
    types: [uwb_msgs/RangeStamped, uwb_ros/RangeStamped]
    from_id: "{from_id}"
    to_id: "{to_id}"
    range: range
    variance: covariance
    shared: true  # Both ends report an exchange.
  - kind: exchange
    types: [uwb_msgs/RangeStamped, uwb_ros/RangeStamped]
    from_id: "{from_id}"
    to_id: "{to_id}"
    ticks: [tx1, rx1, tx2, rx2, tx3, rx3]
    shared: true
