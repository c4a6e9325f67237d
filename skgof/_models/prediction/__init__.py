"""Get out-of-fold predictions from an estimator, and find out what they are predictions of."""
