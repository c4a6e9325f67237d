"""From a statistic to a p-value: the limiting law, the bootstrap, and the choice between them."""
