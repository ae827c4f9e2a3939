"""Source, relay and destination as processes."""
