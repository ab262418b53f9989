"""Rate models."""
