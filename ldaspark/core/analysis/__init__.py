"""What is asked of moments and rules: tests, evaluation, tuning and drift."""
