"""The command that makes a scenario from field data."""
