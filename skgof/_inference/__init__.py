"""From a statistic to a p-value, by its asymptotic distribution or by the bootstrap."""
