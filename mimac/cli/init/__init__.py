"""A first study, drafted from the first rows of one table."""
