"""One thin module per command. Private: see nls_ros.api."""
