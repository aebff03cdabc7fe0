"""Files to curves."""
