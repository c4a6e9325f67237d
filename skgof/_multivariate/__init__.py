"""The null that the rows of a table are jointly normal."""
