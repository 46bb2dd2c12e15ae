"""The folder that `--out` writes, and opening it again."""
