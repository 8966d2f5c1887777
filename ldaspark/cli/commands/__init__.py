"""One file a job, each with `USAGE`, `EXAMPLES`, `add_flags` and `run`."""
