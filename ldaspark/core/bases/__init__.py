"""Features that are derived from the numbers: splines, kernel values and normal scores."""
