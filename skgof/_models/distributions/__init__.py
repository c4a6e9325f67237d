"""A predicted law for each row, and the scores that test its shape."""
