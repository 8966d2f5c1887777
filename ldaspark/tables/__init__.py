"""The file formats: readers and writers, all of Arrow batches, with no Spark session."""
