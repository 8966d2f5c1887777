"""Fitted classifiers on NumPy arrays."""
