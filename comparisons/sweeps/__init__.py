"""A scenario over a grid of settings, and the best of them."""
