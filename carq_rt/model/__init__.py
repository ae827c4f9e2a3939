"""Frozen, validated data: modes, fading laws, scenarios and plans."""
