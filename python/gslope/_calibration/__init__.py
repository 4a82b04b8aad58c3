"""From alpha to the weights for one table."""
