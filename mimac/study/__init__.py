"""The study file and its schema. Each module defines a group of sections."""
