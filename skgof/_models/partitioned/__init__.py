"""The model check of a table in partitions: slices from a sample, and sums from every row."""
