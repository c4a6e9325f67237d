"""Nulls about a predictive model and its residuals."""
