"""Text tables as people save them: delimited files, workbooks and LIBSVM."""
