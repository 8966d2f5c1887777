"""Paths, file systems, listing, and putting a result in place whole."""
