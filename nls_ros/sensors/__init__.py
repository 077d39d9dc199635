"""Each sensor's model, parameters, log columns and wire form. Private: see nls_ros.api."""
