"""A predicted distribution for each row, and the scores that test its shape."""
