"""Users' files, read into checked and coded arrays."""
