"""What the localizer publishes."""
