"""From moments to directions and covariances: the numerical parts that methods share."""
