"""The motion models, and the readings that drive them. Private: see nls_ros.api."""
