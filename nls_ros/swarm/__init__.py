"""The swarm file, samples, peer messages and estimates. Private: see nls_ros.api."""
