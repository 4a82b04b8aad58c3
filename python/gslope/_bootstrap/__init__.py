"""The stability of a network under resampling."""
