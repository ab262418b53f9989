"""Conventions that every layer shares: errors, time, random numbers, files and compilation."""
