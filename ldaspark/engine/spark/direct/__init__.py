"""Tracing a DataFrame back to its Parquet files, so that Python can read them itself."""
