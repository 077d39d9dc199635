# The protection level of the pose that has the same stamp. It is promised while the status is ready.

std_msgs/Header header
float64 bound  # m, a radius that the position's error passes once in 1,000 times
