"""The scenario file: its YAML, with line numbers kept, and its schema."""
