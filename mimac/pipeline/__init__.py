"""A run: plan its stages, reuse or execute each, and publish the results."""
