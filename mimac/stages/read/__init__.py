"""Stages that read the user's data."""
