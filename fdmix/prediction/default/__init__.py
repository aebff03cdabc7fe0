"""The default classifier and regression: a shrunken Gaussian model of each cluster."""
