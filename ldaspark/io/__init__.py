"""Users' tables in, results out, and the stored form of models and statistics."""
