"""Watch for a mirror image or a fold in flight, and have the search settle it."""
