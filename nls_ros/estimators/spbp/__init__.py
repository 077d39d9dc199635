"""Sigma-point belief propagation."""
