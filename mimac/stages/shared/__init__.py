"""Code that several stages use, since no stage imports another."""
