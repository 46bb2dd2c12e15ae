"""A scenario against real individuals: their census is simulated, and the data set beside it."""
