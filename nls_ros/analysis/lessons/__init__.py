"""Turn what robots have learnt in a run into figures for the swarm file."""
