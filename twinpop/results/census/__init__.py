"""Either engine's records as yearly arrays and tidy tables."""
