"""Log folders, output folders and importers. Private: see nls_ros.api."""
