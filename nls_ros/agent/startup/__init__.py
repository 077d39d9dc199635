"""How a robot finds its first pose, and a new one when it is lost."""
