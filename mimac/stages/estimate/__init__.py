"""Stages that estimate rates, curves, models and life tables."""
