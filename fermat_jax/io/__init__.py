"""Reading files into frames, and reading and writing graph files.

``reader`` tells a file's format. Text then goes through ``streams`` (bytes to UTF-8),
``delimited`` (the separator and the first rows), ``decimals``, ``layout`` (titles, header and
labels) and ``body``, where pandas parses the rest. ``text_table`` puts those steps together.
"""
