"""What maintainers run. The wheel leaves it out."""
