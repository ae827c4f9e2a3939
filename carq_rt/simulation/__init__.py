"""Testing plans in one process: simulate, replay and compare."""
