"""Per-frame latency, for ``carq-rt bench``."""
