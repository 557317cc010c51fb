"""Means, covariances and scenarios, each from the rows up to a date and none later."""
