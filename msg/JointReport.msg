# What one robot has measured since its last report. Robot, life and step identify it, so it is used
# once, however often and by whatever route it comes. Robots and radios are named by their place in
# the sorted lists of the swarm file's names and ids.

int64 life_ns       # When the robot's estimate last started
int64 step          # The time that it reaches to, in units of joint.step
uint16 robot
uint16 silences     # Counts the steps in which its IMU or odometry was silent, and wraps
float64[] motion    # The running total of its raw readings: a quaternion, a velocity and a position.
                    # Empty if it has no such sensor.
uint16[] radios     # Two for each range: its own radio, then the other
int32[] ages_us     # One for each range: how long before the step's end it was taken
float32[] ranges    # Three for each range, in m: the distance, its sigma, and the size of its link's
                    # slow error
JointReading[] readings
