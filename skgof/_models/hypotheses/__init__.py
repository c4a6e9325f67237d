"""Null hypotheses: what a model assumes of one output, together with its rows and predictions."""
