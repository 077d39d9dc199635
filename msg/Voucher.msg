# The belief of a robot's witness, which holds whatever its correlation with other robots' beliefs.

int64 time_ns
float64[3] position     # m, world frame
float32[3] velocity     # m/s, world frame
float32[4] orientation  # World from body: x, y, z, w
float32[2] variances    # The largest of a velocity, and of a small rotation
float32[] radio_biases  # m, in the order of the robot's radios
# The Cholesky factor of the covariance of x, y, z and those biases: its lower triangle, row by row
float32[] root
bool held               # It rests on anchors or fixes, and takes nothing from neighbours.
