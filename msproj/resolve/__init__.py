"""From a scenario and its tables to the explicit model."""
