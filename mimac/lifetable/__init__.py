"""The multistate life table, and the actuarial table with its tables by cause."""
