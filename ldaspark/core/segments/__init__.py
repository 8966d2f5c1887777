"""A model for each segment of the rows, from one pass."""
