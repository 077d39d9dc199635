"""Nodes, conversions and the process plan. Private: see nls_ros.api."""
