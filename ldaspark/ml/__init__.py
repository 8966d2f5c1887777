"""`pyspark.ml` estimators, models and params: one file a method, and no mathematics."""
