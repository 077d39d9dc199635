"""Show a swarm in RViz."""
