"""The study file and its schema, one module a group of sections."""
