"""Statements about edges: testing them, and estimating them without shrinkage."""
