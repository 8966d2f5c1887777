"""Running steps over partitions, in this process or on Spark. It knows no method."""
