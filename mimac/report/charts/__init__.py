"""The charts, with one module per subject. Each takes a `View` and returns a `Chart`."""
