"""The best trajectories that a whole recording allows, by robust sparse least squares."""
