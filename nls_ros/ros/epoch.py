"""The start of simulated time. It is kept out of the plan, whose kernels a node need not load."""

from nls_ros.swarm.samples import SECOND

# Simulated time at a log's first sample. Not zero, which ROS takes for no time at all.
START_NS = 1000 * SECOND
