# The direction to a radio, in the body frame of the robot that sees it. Ids are those of the swarm file.

std_msgs/Header header  # The stamp is the time of the measurement; the frame is not used.
string from_id          # This robot's radio at which the direction was taken
string to_id
float64 azimuth         # rad, anticlockwise from x
float64 elevation       # rad, up from the plane of x and y; exactly 0, or NaN, if it was not measured
float64 sigma           # rad, one standard deviation of each; 0 takes the robot's bearing.sigma
