"""The schemes without a relay that the others are compared with."""
