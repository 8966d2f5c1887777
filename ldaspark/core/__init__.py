"""The mathematics, on NumPy and SciPy. Nothing here imports pyspark."""
