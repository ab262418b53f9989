"""The cohort-component projection."""
