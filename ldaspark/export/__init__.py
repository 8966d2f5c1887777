"""A linear rule as SQL, or as stock MLlib stages."""
