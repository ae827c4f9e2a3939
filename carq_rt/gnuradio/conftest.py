"""Keeps pytest's search for doctests out of the modules that import GNU Radio."""

collect_ignore = ["block.py", "messages.py"]
