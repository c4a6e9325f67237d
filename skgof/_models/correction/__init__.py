"""Fit a correction to a model's predictions, measure its gain, and fit prediction intervals."""
