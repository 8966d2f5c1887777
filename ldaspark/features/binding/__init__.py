"""Which columns give the features, from their types and a profile of their values."""
