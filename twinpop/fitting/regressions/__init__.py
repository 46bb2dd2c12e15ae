"""Regressions of one response on size and other terms, with their intervals."""
