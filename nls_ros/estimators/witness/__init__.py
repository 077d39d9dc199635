"""A second, conservative filter, which vouches for the estimates of the papers' methods."""
