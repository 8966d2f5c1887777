"""The jobs: flags and config files in, a summary and an exit code out."""
