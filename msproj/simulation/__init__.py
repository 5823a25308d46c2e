"""Individual biographies, on plain arrays."""
