"""What is simulated: the scenario file, its formulas, and the shape of the results."""
