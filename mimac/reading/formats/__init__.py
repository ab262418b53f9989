"""From the bytes of a file to its columns, one module a format."""
