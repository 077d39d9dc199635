# Like Crazyswarm2's
std_msgs/Header header
float32[] values
