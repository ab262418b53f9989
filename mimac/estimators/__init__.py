"""Non-parametric and panel estimators."""
