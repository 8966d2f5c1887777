"""What users get back: summaries and evaluations, as tables, text, HTML and plots."""
