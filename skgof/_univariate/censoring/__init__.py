"""Censored samples: of type II, or with a flag for each value."""
