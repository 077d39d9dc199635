# One time difference of arrival, as a distance. Ids are those of the swarm file.

std_msgs/Header header  # Differences that were worked out from the same packets have the same stamp.
string listener_id      # This robot's radio
string first_id
string second_id
float64 difference      # m, the listener's distance to the second less that to the first
float64 sigma           # m, one standard deviation; 0 takes the swarm file's ranging.tdoa_sigma
