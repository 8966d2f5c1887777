"""Judging rules on held-out rows: evaluation, calibration and cross-validation."""
