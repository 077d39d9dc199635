# Another robot, as seen from this one. What the two share of their errors has cancelled out.

string robot
float64 age                            # s, for which its motion has been guessed
geometry_msgs/PoseWithCovariance pose  # Of its body, in the header's frame, which is this robot's body
geometry_msgs/Vector3 offset           # m: its position less this robot's, along the map's axes
geometry_msgs/Vector3 velocity         # m/s, likewise
float64 bound                          # m: the protection level of the pose's position
float64[36] offset_covariance          # Of the offset, then the velocity, row by row
