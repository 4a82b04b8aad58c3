"""From whatever the caller holds to one checked table, with its labels and prior knowledge."""
