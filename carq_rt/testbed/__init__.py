"""The protocol as processes over ZeroMQ, and the launcher behind ``carq-rt run``."""
