"""A robot's status and faults, and the statistics that they rest on."""
