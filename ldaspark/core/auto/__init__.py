"""Choosing a method and its params by cross-validation on a sample."""
