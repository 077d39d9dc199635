"""A body's row of states, and a Gaussian over several bodies. Private: see nls_ros.api."""
