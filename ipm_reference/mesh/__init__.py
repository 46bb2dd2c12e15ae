"""The axes of the state, and where the cells of the size mesh must have their edges."""
