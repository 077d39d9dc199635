"""Gazebo without ROS: its installation, the world, the radios and the formation."""
