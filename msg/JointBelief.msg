# A robot's Gaussian over its own state at the end of a step, with which it enters a neighbourhood.

int64 life_ns           # These five are as in JointReport.
int64 step
uint16 robot
uint16 silences
float64[] motion
float64[3] position     # m, world frame
float64[4] orientation  # World from body: x, y, z, w
bool independent        # It rests on no range and on nothing from another robot.
float64[] mean          # Of the states that the robot's model estimates, then its two densities of noise,
                        # and whether it moves
float32[] root          # The lower Cholesky factor of their covariance, row by row
