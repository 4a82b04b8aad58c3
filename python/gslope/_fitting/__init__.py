"""The functions that make one fit, and how they join a table, a model and its weights."""
