"""Who ranges when, and with whom (Win et al., section IV). Private: see nls_ros.api."""
