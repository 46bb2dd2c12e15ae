"""Vital rates from field data: rows, regressions, and the scenario that they make."""
