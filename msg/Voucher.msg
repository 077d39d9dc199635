# The belief of a robot's witness, which holds whatever its correlation with other robots' beliefs.
# The fields are those of SpbpBelief.

int64 time_ns
float64[3] position
float64[3] velocity
float64[4] orientation
float64[3] angular_velocity
float64[] radio_biases
uint8[] states
float64[] covariance
