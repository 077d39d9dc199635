"""Time differences of arrival that a driver has worked out."""
