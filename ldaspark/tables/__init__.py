"""Readers and writers, all of Arrow batches, and what their values mean."""
