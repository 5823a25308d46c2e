"""Named tables, and how they reach the disk."""
