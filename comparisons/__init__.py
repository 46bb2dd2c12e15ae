"""Running both engines on one scenario, and judging them."""
