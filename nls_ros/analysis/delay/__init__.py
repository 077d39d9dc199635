"""Find a large delay between a robot's ranges and its motion sensor, with no filter or truth."""
