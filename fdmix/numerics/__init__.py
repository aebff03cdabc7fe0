"""Arithmetic: plain arrays in, plain arrays out."""
