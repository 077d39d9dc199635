"""Motion and measurement models. Private: see nls_ros.api."""
