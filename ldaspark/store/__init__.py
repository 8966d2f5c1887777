"""The stored form of models and statistics."""
