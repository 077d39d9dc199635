"""Find robots that have no position or heading, from a window of their ranges and motion."""
