"""From a sample to a `GofResult`: one module per kind of sample, and what they share."""
