"""Seeded samples and folds that depend on neither the partitioning nor the order of the rows."""
