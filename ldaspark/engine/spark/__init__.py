"""Everything in the engine that imports pyspark."""
