"""A comparison of the two engines, in words, tables and figures."""
