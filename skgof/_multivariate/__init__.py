"""Test the null hypothesis that the rows of a table are jointly normal."""
