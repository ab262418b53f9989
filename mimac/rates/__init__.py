"""Tallies of events and exposure, and the rates made from them."""
