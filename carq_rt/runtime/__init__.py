"""The compiled modules and what feeds them."""
