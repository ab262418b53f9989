"""Only for loading pickles: see `grid`. The code is in `mimac.rates`."""
