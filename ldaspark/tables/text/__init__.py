"""Text tables as people save them. All but `source` work without Spark."""
