"""Agents run together: replay, scenarios, Monte Carlo. Private: see nls_ros.api."""
