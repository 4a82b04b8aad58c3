"""From alpha to the weights for one table, and the warnings that alpha may be untrue."""
