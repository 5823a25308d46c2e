"""A finished run as plain data for a reader: its assumptions in words, and the figures of each state and group."""
