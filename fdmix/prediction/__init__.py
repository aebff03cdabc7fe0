"""Predict the rest of a curve."""
