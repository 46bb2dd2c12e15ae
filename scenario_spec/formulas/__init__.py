"""The formula language: reading it, and evaluating it with NumPy."""
