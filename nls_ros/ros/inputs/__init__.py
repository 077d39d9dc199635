"""The localizer's sensor topics, turned into samples."""
