"""Speed beside other libraries. Private: see nls_ros.api."""
