"""Lives that depend on each other: partners, and the kin that follow from two parents."""
