"""The penalty: its weights, the sequences that an error rate gives, and the sorted-L1 norm."""
