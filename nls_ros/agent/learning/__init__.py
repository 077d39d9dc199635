"""Learn the sizes of a robot's errors while it runs. docs/methods/learning.md has the method."""
