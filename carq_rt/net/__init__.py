"""The protocol as processes: messages, nodes, the emulated radio and the launcher."""
