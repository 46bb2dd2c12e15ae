"""Census files as their authors saved them, turned into a row for each individual and interval."""
