"""Test censored samples: those of type II, and those with an event flag for each value."""
