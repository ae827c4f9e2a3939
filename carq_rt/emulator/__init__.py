"""The emulated channel, and the compiled loop that runs a plan on it slot by slot."""
