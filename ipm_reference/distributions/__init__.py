"""Size distributions, and their probabilities over the cells of a mesh."""
