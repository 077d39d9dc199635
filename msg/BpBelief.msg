# Where a robot believes that it is at the envelope's time, for the estimators gbp and spawn.

Envelope envelope
uint32 swarm_digest         # Robots and radios go by their places among the sorted names.
uint8 pass_index            # How many beliefs of this time it has sent before
float64[3] position         # m, world frame: the belief's mean
# For each Gaussian peak: its weight, its mean less `position`, and the lower triangle of its
# covariance's Cholesky factor, row by row. That is 6 numbers in 2-D, and 10 in 3-D.
float32[] peaks

# What places its radios at the time of a range
float32[3] velocity         # m/s, world frame
float32[4] orientation      # World from body: x, y, z, w
float32[3] variances        # The largest of a velocity, of a small rotation, and of a radio's bias
float32[] radio_biases      # m, in the order of the robot's radios

# gbp only. What each of these robots adds to its link with this one, so as not to hear itself back
uint16[] echo_robots
float32[] echo_lengths      # m
float32[] echo_variances    # m²

# Its ranges to other robots since its last message, which only it was given
int64[] range_times_ns
uint16[] near_radios
uint16[] far_radios
float32[] distances         # m
float32[] sigmas            # m

BpTiming[] timing           # One if the swarm file sets bp.clocks, and else none
Voucher[] vouchers          # One if its witness has news, and else none
