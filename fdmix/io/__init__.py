"""Read tables, and save and load results."""
