"""What a flight in Gazebo adds to a plan, and the parts of its nodes."""
