"""Synthetic data made from known rates."""
