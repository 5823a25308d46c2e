"""The analyses: each takes a model, and returns named tables."""
