"""Spark plumbing: a table to blocks, one aggregation and one scorer. It knows no method."""
