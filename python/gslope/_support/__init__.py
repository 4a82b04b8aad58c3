"""What every layer needs: argument checks, warnings, progress, memory, optional imports, types."""
