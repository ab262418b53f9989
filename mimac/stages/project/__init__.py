"""Stages that project the population."""
