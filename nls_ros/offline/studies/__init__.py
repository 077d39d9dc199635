"""The studies that `nls reproduce` runs."""
