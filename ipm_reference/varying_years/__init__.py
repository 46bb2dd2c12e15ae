"""Growth, its sensitivities and the risk of extinction where years differ."""
