"""The likelihoods that need EM: Student rows, missing values, or both."""
