"""The stages of a run. Each splits its work, maps it over a runner and returns its results."""
