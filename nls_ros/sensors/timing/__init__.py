"""The timings that raw radio stamps give, and the clocks that they measure."""
