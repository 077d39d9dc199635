# One thing that a robot has learnt about its sensors. docs/reference/ros.md lists the names.

string name
float32 value  # In SI units
