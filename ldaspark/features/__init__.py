"""From Arrow columns to features and labels: what values mean, and which rows are valid."""
