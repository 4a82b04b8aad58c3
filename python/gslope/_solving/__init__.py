"""The bridge to the core: the dense and sparse forms of a problem, and their memory."""
