"""Functional principal component analysis."""
