"""The mathematics, on plain arrays. Nothing here knows a file, a table library or a screen."""
