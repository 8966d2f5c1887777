"""What moments tell without a model: classical tests and drift."""
