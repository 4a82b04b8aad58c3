"""The Gaussian and Student models, their options, and the bridge to the core that solves them."""
