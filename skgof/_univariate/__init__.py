"""The null that a column follows a family; one file per way of recording a sample."""
