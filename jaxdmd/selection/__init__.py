"""Choosing settings, and estimating errors, from the training data alone."""
