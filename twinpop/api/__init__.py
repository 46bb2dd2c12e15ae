"""The public functions. Each command in `cli` calls the function of its name."""
