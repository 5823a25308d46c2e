"""`kin`: the expected relatives of a person, at each age."""
