"""Putting plans to the test in one process: simulate, replay and compare."""
