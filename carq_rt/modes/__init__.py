"""Mode tables: the built-in ones, their file, and fitting them to measurements."""
