"""From predictions to a verdict and findings."""
