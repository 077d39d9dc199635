# One distance between two UWB radios. Ids are those of the swarm file.

std_msgs/Header header  # The stamp is the time of the measurement; the frame is not used.
string from_id
string to_id
float64 range           # m
float64 sigma           # m, one standard deviation; 0 takes the swarm file's ranging.sigma
