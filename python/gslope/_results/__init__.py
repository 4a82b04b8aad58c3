"""What the package returns: fits, paths and selections, with their exports and saved formats."""
