"""One file a format, and opening files of any of them as a source."""
