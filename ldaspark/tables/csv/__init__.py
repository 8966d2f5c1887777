"""Delimited text and workbooks: from bytes to a header, rows and cells."""
