"""Rate models that were pickled with mimac's first release look for `Grid` here."""

from mimac.rates.grid import Grid

__all__ = ["Grid"]
