"""Functional linear models, written as formulas."""
