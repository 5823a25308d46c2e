"""`explore`: a local page on which a scenario's assumptions are moved, and the engine runs again."""
