"""Rotations, Gaussians and compilation. Private: see nls_ros.api."""
