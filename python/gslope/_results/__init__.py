"""What the package returns: fits, paths, selections, discoveries, and their saved formats."""
