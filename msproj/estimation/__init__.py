"""From survey and register records to rates, kept in a small model file."""
