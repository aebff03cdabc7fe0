"""Curves, and the domains that they live on."""
