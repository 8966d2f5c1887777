"""From Arrow batches to blocks of valid rows, with a tally of the others."""
