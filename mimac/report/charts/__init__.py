"""The report's figures, one module a subject. Each takes a `View` and gives a `Chart`."""
