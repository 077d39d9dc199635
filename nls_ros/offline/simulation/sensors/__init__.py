"""The simulator's sensors: a module with a `read` for each, which shares no model with a filter."""
