"""The protocol as processes over ZeroMQ. A *part* is one of them: a node or the radio."""
