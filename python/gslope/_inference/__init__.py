"""Statements about edges: discovering or testing them, and estimating them without shrinkage."""
