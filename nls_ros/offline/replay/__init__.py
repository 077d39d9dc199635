"""Agents run over a log, with a channel between them."""
