"""A linear or a flexible rule as SQL, or as stock MLlib stages."""
