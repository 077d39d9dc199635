"""Two-way UWB ranges."""
