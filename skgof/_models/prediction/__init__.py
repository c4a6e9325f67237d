"""From an estimator to out-of-fold predictions, and what they are predictions of."""
