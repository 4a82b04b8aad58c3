"""The kinds of table. Each is a `Model`, and answers the same few questions."""
