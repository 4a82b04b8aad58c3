"""Each pair's probability of being an edge."""
