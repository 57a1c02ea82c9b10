"""Pure functions from arrays to soiling results."""
