"""Clusters of curves, each with its own subspace."""
