"""The commands for a classroom."""
