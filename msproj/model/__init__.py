"""The explicit model that a scenario resolves to. It hands out one step's forces when asked."""
