# The robots that this one estimates together with itself.

std_msgs/Header header
Neighbour[] neighbours
