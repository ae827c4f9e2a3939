"""The emulated radios that the nodes talk to."""
