"""Tell known classes apart by their curves."""
