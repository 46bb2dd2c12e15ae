"""The individual-based engine. Each animal is a row, and `processes` has the passes over them."""
