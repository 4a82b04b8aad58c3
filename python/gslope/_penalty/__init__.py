"""The penalty: its weights, null models, the sequences that they give, and the sorted-L1 norm."""
