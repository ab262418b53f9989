"""Hazard multipliers that bring micro to its targets."""
