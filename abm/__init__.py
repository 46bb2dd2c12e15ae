"""Individuals in Numba. Each animal is a row; the passes over the rows are in `stages`."""
