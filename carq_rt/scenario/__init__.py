"""The link, the radio and the goal: the scenario, its file and the fading models."""
