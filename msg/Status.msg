# How far a robot's estimate can be trusted. Sent once a second, and at each change of state.
# Add fields at the end only, so that an earlier version's bags can still be read.

string STARTING=starting  # No position yet
string READY=ready        # The error is within the bound. Fly on this alone.
string DEGRADED=degraded  # Nothing is promised; see the reason
string LOST=lost          # Do not fly on it

std_msgs/Header header
string robot
string estimator
string state
string reason        # Why the state is not ready
string warning       # A doubt about the covariance itself, on which the state rests
uint32 resets        # How often the estimate has been restarted, so that it may have jumped
string[] following   # The robots whose beliefs this one listens to
Count[] dropped      # Inputs that were not used, by cause
uint64 bytes_sent    # To other robots, serialized
float64 cpu_s        # Processor time of the node since it came up
Fault[] faults       # What is wrong now, each with its remedy
Source[] sources
Figure[] learnt      # What it takes its sensors' errors to be, as of the last second
float64 bound        # m, a radius that the position's error passes once in 1,000 times; or infinite
string withheld      # Why its autopilot gets no pose; empty if it does, or if the robot has none
