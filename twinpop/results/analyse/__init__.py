"""The result of `analyse`, a file for each of its parts."""
