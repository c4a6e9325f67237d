"""Test that one column follows a family of distributions.

Each way of recording a sample has a module: raw, rounded, grouped, counted or censored.
"""
