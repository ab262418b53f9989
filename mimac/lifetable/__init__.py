"""Life tables from rates."""
