"""Results as HTML tables and plots, for notebooks and the report. Only plots need matplotlib."""
