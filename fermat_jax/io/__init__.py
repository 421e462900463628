"""Files become tables: one file for each format, and one for each step that they share."""
