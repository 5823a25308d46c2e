"""The two-generation household model: what each person's events mean for the others in their household."""
