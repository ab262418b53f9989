"""A first study, drafted from a look at one table."""
