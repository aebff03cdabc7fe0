"""Forecast several variables of the same curves."""
