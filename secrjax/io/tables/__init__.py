"""Bytes to a table: text files, workbooks and R objects, and the values in their cells."""
