"""One robot's intake, start-up, health and output. Private: see nls_ros.api."""
