"""Putting plans to the test: simulation, replay, comparison, latency and their figures."""
