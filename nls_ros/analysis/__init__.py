"""Metrics and reports. Private: see nls_ros.api."""
