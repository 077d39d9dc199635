# The recordings of TIERS, University of Turku: sensor_msgs/Range with the ids in the topic's name.
# Radios are 1, 2, ... and robots turtlebot1, turtlebot2, ...
format: 1
sources:
  - kind: range
    types: [sensor_msgs/Range]
    topic: "uwb/tof/n_{from}/n_{to}/distance"
    from_id: "{topic.from}"
    to_id: "{topic.to}"
    range: range
    copies_within: 0.01  # One exchange may be published under both orders of its ids.
    shared: true
  - kind: truth
    types: [geometry_msgs/PoseStamped]
    topic: "/vrpn_client_node/{body}/pose"
    robot: "{topic.body}"
    position: pose.position
    orientation: pose.orientation
  - kind: odometry
    types: [nav_msgs/Odometry]
    topic: "turtle0{number}/odom"
    robot: "turtlebot{topic.number}"
    velocity: twist.twist.linear
    angular_velocity: twist.twist.angular
rename:  # One recording tracks a cap on each robot.
  turtlebot1_cap: turtlebot1
  turtlebot2_cap: turtlebot2
  turtlebot3_cap: turtlebot3
  turtlebot4_cap: turtlebot4
  turtlebot5_cap: turtlebot5
  turtlebot6_cap: turtlebot6
  turtlebot7_cap: turtlebot7
