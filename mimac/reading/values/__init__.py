"""From the cells of a column to dates, ages, numbers, categories and ids."""
