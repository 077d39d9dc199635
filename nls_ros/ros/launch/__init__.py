"""Which processes make up a swarm, and how they are started and recorded."""
