"""The helpers of `ResidualTest`, which tests the distribution of the pooled residuals."""
