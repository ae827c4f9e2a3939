"""The messages, their encodings, and the sockets that carry them."""
