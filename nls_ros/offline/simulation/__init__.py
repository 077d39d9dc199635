"""Scenarios, and the simulator that makes logs of them."""
