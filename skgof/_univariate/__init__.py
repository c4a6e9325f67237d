"""The null that a column follows a family of laws; one file per way of recording a sample."""
