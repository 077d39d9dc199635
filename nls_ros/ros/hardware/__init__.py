"""What connects a real robot: drivers in, and an autopilot out."""
