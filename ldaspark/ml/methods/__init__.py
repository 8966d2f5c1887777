"""The public estimators and their models, one file a method."""
